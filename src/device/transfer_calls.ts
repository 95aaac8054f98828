// The options and the errors of the calls that await a transfer.
import { Anchor } from "../anchor/anchor.ts";
import type { UrbRequest } from "../anchor/urb.ts";
import type { Connection } from "../connection/connection.ts";
import { type Advice, adviceOf, withAdvice } from "../support/advice.ts";
import { checkOptions, checkSignal, invalid, quoted } from "../support/checks.ts";
import type { Completion, Status } from "../support/completion.ts";
import { TransferError } from "../support/errors.ts";
import { endpointName, hex } from "../support/text.ts";
import { IN } from "../usb/setup.ts";
import { Errno } from "../wire/errno.ts";

/** Ways to end a call early. */
export interface TransferOptions {
  /** Cancels the call, which then rejects with the signal's reason unless data has moved. */
  signal?: AbortSignal;
  /** Milliseconds for the whole call. It then rejects with a `TransferError` whose status is `"timeout"`. */
  timeout?: number;
  /** Holds the call's URB, so that killing the anchor ends the call. */
  anchor?: Anchor;
  /**
   * See `inTurn` of `UrbRequest`.
   * @internal
   */
  inTurn?: boolean;
  /**
   * See `leavesAtOnce` of `UrbRequest`.
   * @internal
   */
  leavesAtOnce?: boolean;
}

/** Makes a control transfer, and rejects unless it succeeds. */
export type ControlCall = (request: UrbRequest, options: TransferOptions) => Promise<Completion>;

const CLEAR_HALT: Advice = { key: "clear-halt", text: ", and stays so until clearHalt() or the next attach" };
const READ_WHOLE_PACKETS: Advice = { key: "read-whole-packets", text: "Read in whole packets" };
const ADVICE: Partial<Record<Status, Advice>> = { stall: CLEAR_HALT, babble: READ_WHOLE_PACKETS };

const EXPLANATIONS: Record<Status, string> = {
  ok: "it succeeded",
  stall: `the endpoint stalled${CLEAR_HALT.text}`,
  babble: `the device sent more than was asked for. ${READ_WHOLE_PACKETS.text}`,
  short: "fewer bytes moved than were asked for",
  unlinked: "it was unlinked",
  killed: "it was killed",
  timeout: "it timed out",
  disconnected: "the device is closed or gone",
  error: "the server reported an error",
};

/** Throws for options that are not {@linkcode TransferOptions}, and the reason of a signal that has aborted. */
export function checkTransferOptions(options: TransferOptions): void {
  const { signal, anchor } = checkOptions(options);
  if (anchor !== undefined && !(anchor instanceof Anchor)) {
    throw invalid(`anchor must be an Anchor, not ${quoted(anchor)}.`);
  }
  checkSignal(signal);
  signal?.throwIfAborted();
}

/** An isochronous transfer that missed all its intervals has not: its packets tell of that, as when it misses some. */
export function hasFailed({ status, errno, packets }: Completion): boolean {
  return status !== "ok" && !(packets && errno === Errno.skipped);
}

/** What to throw for a completion that is not `"ok"`. */
export function transferError(
  connection: Connection,
  { endpoint, setup }: Pick<UrbRequest, "endpoint" | "setup">,
  completion: Completion,
  signal?: AbortSignal,
): unknown {
  const { status, errno, actualLength } = completion;
  const aborted = status === "unlinked" && signal?.aborted;
  // A signal's reason has no room for data, so it is thrown bare only if none moved.
  if (aborted && actualLength === 0) return signal.reason;
  const lost = status === "disconnected" || status === "timeout" ? connection.cause : undefined;
  const action = setup
    ? `Control request 0x${hex(setup.request, 2)} (type 0x${hex(setup.requestType, 2)}) to`
    : `${endpoint & IN ? "Reading from" : "Writing to"} endpoint ${endpointName(endpoint)} of`;
  const explanation = setup && status === "stall" ? "the device does not accept it" : EXPLANATIONS[status];
  const progress = actualLength > 0 ? ` after ${actualLength} bytes` : "";
  const message = `${action} ${connection.name} failed${progress} (${status}, ${errno}): ${
    lost?.message ?? explanation + "."
  }`;
  const cause = aborted ? signal.reason : lost;
  return withAdvice(
    new TransferError(message, completion, cause === undefined ? undefined : { cause }),
    lost ? adviceOf(lost) : ADVICE[status],
  );
}
