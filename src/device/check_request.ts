// A Linux server never reports a bad request: it ignores it, drops the connection or disables the device. So all that
// can be foreseen is refused here. An error's message is a reason, for the caller to put in context.
import type { UrbRequest } from "../anchor/urb.ts";
import { sum } from "../support/bytes.ts";
import { checkBytes, checkDuration, checkInteger, checkSignal, invalid, quoted } from "../support/checks.ts";
import { MAX_CONTROL_SIZE, MAX_ISO_PACKETS } from "../support/limits.ts";
import { endpointName } from "../support/text.ts";
import { CONTROL_IN, CONTROL_OUT, type Pipe } from "../usb/pipe.ts";
import { IN, isRequest, Recipient, type Setup, StandardRequest } from "../usb/setup.ts";
import { Flag, type Submission } from "../wire/commands.ts";
import type { ServerTraits } from "../wire/server_traits.ts";
import type { EndpointTable } from "./endpoint_table.ts";

/** What a request is checked against. */
export interface RequestRules {
  readonly endpoints: EndpointTable;
  readonly maxTransferSize: number;
  readonly server: ServerTraits;
}

/** The CMD_SUBMIT that `request` stands for. Throws `"invalid"` if it must not be sent. */
export function checkRequest(request: UrbRequest, rules: RequestRules): Submission {
  const { signal, timeout, onComplete } = request;
  if (signal !== undefined) checkSignal(signal);
  if (timeout !== undefined) checkDuration("timeout", timeout);
  if (onComplete !== undefined && typeof onComplete !== "function") {
    throw invalid(`onComplete must be a function, not ${quoted(onComplete)}.`);
  }
  if (request.setup !== undefined) return checkControl(request, request.setup);

  const pipe = rules.endpoints.pipe(request.endpoint);
  if (pipe.type === "isochronous" || request.packets !== undefined) return checkIsochronous(request, pipe, rules);
  if (pipe.type === "control") throw invalid("control transfers are possible on endpoint 0 only.");
  const isIn = pipe.address >= IN;
  const length = checkSize(isIn ? lengthOfIn(request) : lengthOfOut(request), pipe, rules);
  const flags = isIn ? flagsOfIn(request) : flagsOfOut(request, pipe);
  return { pipe, flags, length, setup: undefined, packets: undefined, buffer: request.buffer ?? request.data };
}

function checkControl(request: UrbRequest, given: Setup): Submission {
  if (request.endpoint !== 0 && request.endpoint !== IN) throw invalid("a setup belongs on endpoint 0.");
  if (request.packets !== undefined) throw invalid("a control transfer has no isochronous packets.");
  // A copy, since the command is encoded later.
  const setup: Setup = {
    requestType: checkInteger("setup.requestType", given?.requestType, 0, 0xff),
    request: checkInteger("setup.request", given.request, 0, 0xff),
    value: checkInteger("setup.value", given.value, 0, 0xffff),
    index: checkInteger("setup.index", given.index, 0, 0xffff),
  };
  if (isRequest(setup, Recipient.device, StandardRequest.setAddress)) {
    throw invalid("SET_ADDRESS would cut the device off from its server, which has given it an address already.");
  }
  const length = setup.requestType & IN ? lengthOfIn(request, 0) : lengthOfOut(request);
  if (length > MAX_CONTROL_SIZE) throw invalid(`a control transfer holds ${MAX_CONTROL_SIZE} bytes, not ${length}.`);
  // With no data stage, Linux counts a request as OUT whatever its bmRequestType says.
  const isIn = (setup.requestType & IN) !== 0 && length > 0;
  const [pipe, flags] = isIn ? [CONTROL_IN, flagsOfIn(request)] : [CONTROL_OUT, 0];
  return { pipe, flags, length, setup, packets: undefined, buffer: request.buffer ?? request.data };
}

function checkIsochronous(request: UrbRequest, pipe: Pipe, rules: RequestRules): Submission {
  const name = `endpoint ${endpointName(pipe.address)}`;
  if (pipe.type !== "isochronous") throw invalid(`${name} is ${pipe.type}, and takes no packets.`);
  if (!Array.isArray(request.packets)) throw invalid(`${name} is isochronous. Use a stream, or submit() with packets.`);
  checkInteger("the number of packets", request.packets.length, 1, MAX_ISO_PACKETS);
  const packets = Array.from(request.packets, (size) => checkInteger(`a packet of ${name}`, size, 0, pipe.capacity));
  const length = checkSize(sum(packets), pipe, rules);
  const isIn = pipe.address >= IN;
  const given = isIn ? lengthOfIn(request, length) : lengthOfOut(request);
  if (given !== length) throw invalid(`the packets add up to ${length} bytes, but the transfer has ${given}.`);
  if (rules.server.hangsOnSparePackets && packets.length > Math.ceil(length / pipe.capacity)) {
    throw invalid("usbip-vudc stops answering after a transfer with more packets than its data fills.");
  }
  const flags = Flag.isoAsap | (isIn ? Flag.directionIn : 0);
  return { pipe, flags, length, setup: undefined, packets, buffer: request.buffer ?? request.data };
}

/** `implied` is the length that the rest of the request implies, if any. */
function lengthOfIn({ length, buffer, data, packets }: UrbRequest, implied?: number): number {
  if (data !== undefined) throw invalid("the direction is IN (bit 7 is set), which takes length or buffer, not data.");
  if (buffer === undefined) return checkInteger("length", length ?? implied, 0, Number.MAX_SAFE_INTEGER);
  const room = checkBytes("buffer", buffer).length;
  const wanted = length ?? (packets && implied);
  return wanted === undefined ? room : checkInteger("the length within buffer", wanted, 0, room);
}

function lengthOfOut({ length, buffer, data, setup }: UrbRequest): number {
  const size = data === undefined ? 0 : checkBytes("data", data).length;
  // A read of 0 bytes that names the wrong endpoint must not send an empty packet.
  const agrees = length === undefined || (length === size && (data !== undefined || setup !== undefined));
  if (buffer === undefined && agrees) return size;
  throw invalid("the direction is OUT (bit 7 is clear), which takes data, not length or buffer.");
}

function checkSize(length: number, pipe: Pipe, { maxTransferSize }: RequestRules): number {
  if (length <= maxTransferSize) return length;
  const advice = pipe.type === "isochronous" ? "Give fewer packets." : "read() and write() split such transfers.";
  throw invalid(`${length} bytes exceed maxTransferSize, ${maxTransferSize}. ${advice}`);
}

function flagsOfIn({ shortNotOk }: UrbRequest): number {
  return shortNotOk ? Flag.directionIn | Flag.shortNotOk : Flag.directionIn;
}

function flagsOfOut({ zeroPacket }: UrbRequest, pipe: Pipe): number {
  if (!zeroPacket) return 0;
  if (pipe.type === "bulk") return Flag.zeroPacket;
  throw invalid("servers ignore zeroPacket on an interrupt endpoint. Send an empty transfer after the data instead.");
}
