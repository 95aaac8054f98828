import type { Device } from "../../device/device.ts";
import { StreamDepth } from "../../device/stream_depth.ts";
import { TransferError } from "../../support/errors.ts";
import { Queue } from "../../support/queue.ts";
import { endpointName } from "../../support/text.ts";
import type { EndpointDescriptor } from "../../usb/descriptors.ts";
import { type Command, QUIET_OPTION } from "../command.ts";
import { DEVICE_OPTIONS, timeoutOf, withDevice, within } from "../target/connect.ts";
import { activate, DEPTH_OPTION, depthOf, roundUpToPackets, SIZE_OPTION, sizeOf } from "../target/endpoint.ts";
import { counted, hexDump } from "../io/format.ts";
import { waitNotice } from "../io/notice.ts";
import { note } from "../io/output.ts";
import { Progress } from "../io/progress.ts";
import { parseEndpoint, parseSize } from "../values/values.ts";

export const read: Command = {
  operands: ["SERVER", "DEVICE", "ENDPOINT"],
  details: `Prints a hex dump on a terminal, and raw bytes in a pipe. Runs until --bytes, --timeout or Ctrl-C.
A transfer arrives when it is full or ends in a short packet: lower --size to see whole packets sooner.`,
  options: {
    bytes: { value: "SIZE", short: "n", help: "Stop after this many, such as 512 or 64K", looksLike: /^\d+[kmg]?$/i },
    hex: { help: "Print a hex dump even in a pipe" },
    json: { help: "Print a line of JSON for each transfer" },
    ...SIZE_OPTION,
    ...DEPTH_OPTION,
    ...QUIET_OPTION,
    ...DEVICE_OPTIONS,
  },
  examples: ["localhost 1-1 0x81 --bytes 64", "pi.local 1209:0001 81 --bytes 64M > data.bin"],

  run(call) {
    const { output } = call;
    const address = parseEndpoint(call.operands[2], "in");
    const total = call.get("bytes", (name, text) => parseSize(name, text, 0)) ?? Infinity;
    const [sizeFor, depth, timeout] = [sizeOf(call), depthOf(call), timeoutOf(call)];
    const print = (data: Uint8Array, offset: number): Promise<void> => {
      if (call.has("json")) return output.json({ offset, data }, 0);
      return output.isTerminal || call.has("hex") ? output.lines(hexDump(data, offset)) : output.bytes(data);
    };

    return withDevice(call, async (device) => {
      const endpoint = await activate(device, address);
      const chunks = readAhead(device, endpoint, { total, depth, size: sizeFor(endpoint) });
      using progress = new Progress("Read", { quiet: call.has("quiet"), live: !output.isTerminal, total });
      using notice = waitNotice(`data from ${endpointName(address)}`, output.isTerminal && !call.has("quiet"));
      while (progress.bytes < total) {
        const { value } = await within(call, chunks.next(), timeout, `No data came from ${endpointName(address)}`);
        notice[Symbol.dispose]();
        const data = value!.subarray(0, total - progress.bytes);
        await print(data, progress.bytes);
        progress.bytes += data.length;
        const surplus = value!.length - data.length;
        if (surplus > 0 && !call.has("quiet")) {
          note(`Dropped the last packet's ${counted(surplus, "byte")} beyond --bytes.`);
        }
      }
    });
  },
};

/** Unlike a stream, it never asks for a packet beyond `total`, so what follows stays with the device. */
async function* readAhead(
  device: Device,
  endpoint: EndpointDescriptor,
  { total, size, ...given }: { total: number; depth: number | undefined; size: number },
): AsyncGenerator<Uint8Array, undefined> {
  const reads = new Queue<{ length: number; outcome: Promise<Uint8Array | Error> }>();
  const depth = new StreamDepth(device, given.depth);
  for (let unasked = total;;) {
    while (unasked > 0 && depth.allows(reads.size + 1, (reads.size + 1) * size)) {
      const length = Math.min(size, roundUpToPackets(unasked, endpoint));
      reads.push({ length, outcome: device.read(endpoint.address, length).catch((error) => error) });
      unasked -= length;
    }
    const { length, outcome } = reads.shift()!;
    const result = await outcome;
    if (result instanceof TransferError && result.completion.data.length > 0) yield result.completion.data;
    if (result instanceof Error) throw result;
    unasked += length - result.length;
    if (result.length > 0) yield result;
    depth.count(result.length === length);
  }
}
