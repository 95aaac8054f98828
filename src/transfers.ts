// The calls that await a transfer and throw unless it succeeds, on top of `submit`.
import type { Anchor } from "./anchor.ts";
import { concat, sum } from "./bytes.ts";
import { type Completion, type Status, statusOf } from "./completion.ts";
import type { Device } from "./device.ts";
import { hasCode, TransferError, type UsbipError } from "./errors.ts";
import { endpointName, hex } from "./text.ts";
import type { Urb, UrbRequest } from "./urb.ts";
import { IN } from "./usb/setup.ts";
import { Errno } from "./wire/errno.ts";

/** Ways to end a call early. */
export interface TransferOptions {
  /** Cancels the call, which then rejects with the signal's reason unless data has moved. */
  signal?: AbortSignal;
  /** Milliseconds for the whole call. It then rejects with a `TransferError` whose status is `"timeout"`. */
  timeout?: number;
  /** Holds the call's URB, so that killing the anchor ends the call. */
  anchor?: Anchor;
}

/** A device, with what its internals may know of it beyond the public surface. */
export interface Channel {
  readonly device: Device;
  /** The device and its server, for messages. */
  readonly name: string;
  /** Why the connection was lost, if it was. */
  cause(): UsbipError | undefined;
}

const EXPLANATIONS: Record<Status, string> = {
  ok: "it succeeded",
  stall: "the endpoint stalled, and stays so until clearHalt() or the next attach",
  babble: "the device sent more than was asked for. Read in whole packets",
  short: "the device sent less than was asked for",
  unlinked: "it was unlinked",
  killed: "it was killed",
  timeout: "it timed out",
  disconnected: "the device is closed or gone",
  error: "the server reported an error",
};

/** One URB. */
export async function transfer(channel: Channel, request: UrbRequest, options: TransferOptions): Promise<Completion> {
  options.signal?.throwIfAborted();
  const completion = await submit(channel, request, options).done;
  if (completion.status === "ok") return completion;
  throw failure(channel, request, completion, options.signal);
}

/** URBs one after another, up to the first that is short. The next is submitted at once, so an anchor sees no gap. */
export async function transferInPieces(
  channel: Channel,
  pieces: Iterable<UrbRequest>,
  options: TransferOptions,
): Promise<Completion> {
  options.signal?.throwIfAborted();
  const start = performance.now();
  const moved: Completion[] = [];
  for (const piece of pieces) {
    const last =
      await (moved.length === 0 ? submit(channel, piece, options).done : next(channel, piece, options, start));
    moved.push(last);
    if (last.status !== "ok") throw failure(channel, piece, joined(moved), options.signal);
    if (last.actualLength < (piece.length ?? piece.data!.length)) break;
  }
  return joined(moved);
}

/** The error for a completion that is not `"ok"`. */
export function transferError(
  channel: Channel,
  { endpoint, setup }: Pick<UrbRequest, "endpoint" | "setup">,
  completion: Completion,
  abortReason?: unknown,
): TransferError {
  const { status, errno, actualLength } = completion;
  const lost = status === "disconnected" || status === "timeout" ? channel.cause() : undefined;
  const action = setup
    ? `Control request 0x${hex(setup.request, 2)} (type 0x${hex(setup.requestType, 2)}) to`
    : `${endpoint & IN ? "Reading from" : "Writing to"} endpoint ${endpointName(endpoint)} of`;
  const explanation = setup && status === "stall" ? "the device does not accept it" : EXPLANATIONS[status];
  const progress = actualLength > 0 ? ` after ${actualLength} bytes` : "";
  const message = `${action} ${channel.name} failed${progress} (${status}, ${errno}): ${
    lost?.message ?? explanation + "."
  }`;
  const cause = abortReason ?? lost;
  return new TransferError(message, completion, cause === undefined ? undefined : { cause });
}

function submit({ device }: Channel, request: UrbRequest, { signal, timeout, anchor }: TransferOptions): Urb {
  request.signal = signal;
  request.timeout = timeout;
  return anchor ? anchor.submit(device, request) : device.submit(request);
}

/** A later piece. Its refusal becomes a completion, since throwing would lose what the earlier pieces moved. */
function next(channel: Channel, piece: UrbRequest, options: TransferOptions, start: number): Promise<Completion> {
  const left = (options.timeout ?? Infinity) - (performance.now() - start);
  if (left <= 0) return notSent(Errno.timeout);
  try {
    return submit(channel, piece, { ...options, timeout: left }).done;
  } catch (error) {
    if (hasCode(error, "closed")) return notSent(Errno.shutdown, "disconnected");
    return notSent(hasCode(error, "locked", "poisoned") ? Errno.killed : Errno.invalid);
  }
}

function notSent(errno: number, status = statusOf(errno)): Promise<Completion> {
  return Promise.resolve({ status, errno, data: new Uint8Array(), actualLength: 0 });
}

function joined(pieces: Completion[]): Completion {
  const actualLength = sum(pieces.map((piece) => piece.actualLength));
  return { ...pieces.at(-1)!, data: concat(pieces.map(({ data }) => data)), actualLength };
}

/** A signal's reason has no room for data, so it is thrown bare only if none moved. */
function failure(channel: Channel, request: UrbRequest, completion: Completion, signal?: AbortSignal): unknown {
  if (completion.status !== "unlinked" || !signal?.aborted) return transferError(channel, request, completion);
  return completion.actualLength === 0 ? signal.reason : transferError(channel, request, completion, signal.reason);
}
