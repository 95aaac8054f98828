import { Anchor } from "../anchor/anchor.ts";
import { concat } from "../support/bytes.ts";
import type { Completion } from "../support/completion.ts";
import { Queue } from "../support/queue.ts";
import { StreamDepth } from "./stream_depth.ts";
import type { StreamLinks, StreamPlan } from "./streams.ts";
import { hasFailed, transferError } from "./transfer_calls.ts";

/** A transfer that is in flight, or has not been read to its end. */
interface Unread {
  completion: Completion | undefined;
  /** How many of its isochronous packets have been read. */
  taken: number;
}

/** A transfer counts against the depth until it has been read, which is what bounds memory. */
export function readableStream(links: StreamLinks, plan: StreamPlan): ReadableStream<Uint8Array> {
  const { device, connection } = links;
  const { endpoint, size, isochronous } = plan;
  const packets = isochronous && new Array<number>(isochronous.packetsPerTransfer).fill(isochronous.packetSize);
  const depth = new StreamDepth(connection, plan.depth ?? isochronous?.usualDepth);
  const anchor = new Anchor();
  /** In the order of submission: a server may complete them in another. */
  const unread = new Queue<Unread>();
  let controller: ReadableStreamDefaultController<Uint8Array>;
  let wanted = false;
  let packetIndex = 0;
  let stopping: Promise<void> | undefined;
  /** The first transfer to fail, in time. After a refusal, that is one which the stream has killed itself. */
  let failed: Completion | undefined;
  let refusal: unknown;
  /** Set once a failed transfer has been read. Later chunks follow a gap, so they go into the error instead. */
  let stranded: Uint8Array[] | undefined;

  /** A transfer that completes before its cancel takes hold is still delivered. */
  function stop(): Promise<void> {
    return stopping ??= anchor.kill();
  }

  function refill(): void {
    try {
      while (!stopping && depth.allows(unread.size + 1, (unread.size + 1) * size)) {
        const transfer: Unread = { completion: undefined, taken: 0 };
        anchor.submit(device, { endpoint, length: size, packets, onComplete: (done) => receive(transfer, done) });
        unread.push(transfer);
      }
    } catch (error) {
      refusal = error;
      void stop();
    }
  }

  function receive(transfer: Unread, completion: Completion): void {
    transfer.completion = completion;
    if (hasFailed(completion)) {
      failed ??= completion;
      void stop();
    }
    deliver();
  }

  function deliver(): void {
    for (let head; (head = unread.peek())?.completion;) {
      const { completion } = head;
      const hasPackets = isochronous !== undefined && !hasFailed(completion);
      if (!wanted && (hasPackets || completion.data.length > 0)) break;
      const chunk = hasPackets && !stranded ? takePacket(head) : takeWhole(completion);
      // A handler of packet errors may have cancelled the stream.
      if (chunk === undefined || !wanted) continue;
      wanted = false;
      controller.enqueue(chunk);
    }
    refill();
    // Only a stream that has stopped runs empty. Its error waits for a reader, since it discards what is queued.
    if (!wanted || unread.size > 0) return;
    const data = concat(stranded ?? []);
    // A refusal has no room for data, so it is reported bare only if there is none.
    controller.error(refusal && data.length === 0 ? refusal : transferError(connection, plan, { ...failed!, data }));
  }

  function takeWhole(completion: Completion): Uint8Array | undefined {
    const { data } = completion;
    unread.shift();
    depth.count(data.length === size);
    // The data of an isochronous transfer that failed is no packet, and must not pass for one.
    if (stranded || isochronous) return void (stranded ??= []).push(data);
    if (hasFailed(completion)) stranded = [];
    return data.length > 0 ? data : undefined;
  }

  /** A chunk for each interval, even an empty one. Each gets a buffer of its own, which its reader may transfer. */
  function takePacket(transfer: Unread): Uint8Array {
    const all = transfer.completion!.packets!;
    const packet = all[transfer.taken++];
    if (transfer.taken === all.length) unread.shift();
    const chunk = packet.data.slice();
    const index = packetIndex++;
    if (packet.status !== "ok") isochronous!.onPacketError({ ...packet, data: chunk }, index);
    return chunk;
  }

  return new ReadableStream({
    start(given) {
      controller = given;
      refill();
    },
    pull() {
      wanted = true;
      deliver();
    },
    cancel() {
      wanted = false;
      return stop();
    },
  }, { highWaterMark: 0 });
}
