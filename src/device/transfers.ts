// The calls that await a transfer and throw unless it succeeds, on top of `submit`.
import { Anchor } from "../anchor/anchor.ts";
import type { Urb, UrbRequest } from "../anchor/urb.ts";
import { checkOptions, checkSignal, invalid, quoted } from "../support/checks.ts";
import type { Completion, Status } from "../support/completion.ts";
import { TransferError, type UsbipError } from "../support/errors.ts";
import { endpointName, hex } from "../support/text.ts";
import { IN } from "../usb/setup.ts";
import type { Device } from "./device.ts";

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
  /** Each is called, with what a submit would throw, once the device has closed. */
  readonly closeListeners: Set<(refusal: UsbipError) => void>;
}

const EXPLANATIONS: Record<Status, string> = {
  ok: "it succeeded",
  stall: "the endpoint stalled, and stays so until clearHalt() or the next attach",
  babble: "the device sent more than was asked for. Read in whole packets",
  short: "fewer bytes moved than were asked for",
  unlinked: "it was unlinked",
  killed: "it was killed",
  timeout: "it timed out",
  disconnected: "the device is closed or gone",
  error: "the server reported an error",
};

/** One URB. */
export async function transfer(channel: Channel, request: UrbRequest, options: TransferOptions): Promise<Completion> {
  const completion = await submit(channel, request, checkTransferOptions(options)).done;
  if (completion.status === "ok") return completion;
  throw failure(channel, request, completion, options.signal);
}

/** Throws for options that are not {@linkcode TransferOptions}, and the reason of a signal that has aborted. */
export function checkTransferOptions(options: TransferOptions): TransferOptions {
  const { signal, anchor } = checkOptions(options);
  if (anchor !== undefined && !(anchor instanceof Anchor)) {
    throw invalid(`anchor must be an Anchor, not ${quoted(anchor)}.`);
  }
  checkSignal(signal);
  signal?.throwIfAborted();
  return options;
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

export function submit({ device }: Channel, request: UrbRequest, { signal, timeout, anchor }: TransferOptions): Urb {
  request.signal = signal;
  request.timeout = timeout;
  return anchor ? anchor.submit(device, request) : device.submit(request);
}

/** A signal's reason has no room for data, so it is thrown bare only if none moved. */
export function failure(channel: Channel, request: UrbRequest, completion: Completion, signal?: AbortSignal): unknown {
  if (completion.status !== "unlinked" || !signal?.aborted) return transferError(channel, request, completion);
  return completion.actualLength === 0 ? signal.reason : transferError(channel, request, completion, signal.reason);
}
