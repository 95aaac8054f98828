// Ways to keep transfers in flight, through the public API. Each checks the lengths that come back.
import { Anchor, type Completion, type Device, type UrbRequest } from "../mod.ts";

export interface Shape {
  readonly direction: "in" | "out";
  readonly size: number;
  /** 0 leaves it to a stream. */
  readonly depth: number;
}

export function nameOf({ direction, size, depth }: Shape): string {
  return `${size < 1024 ? `${size} B` : `${size >> 10} KiB`} ${direction.toUpperCase()}, ${depth} in flight`;
}

/** Runs transfers until `more` says no, and then until those in flight have finished. */
type Style = (device: Device, shape: Shape, more: () => boolean) => Promise<unknown>;

const SOURCE = 0x81;
const SINK = 0x02;

export const STYLES = {
  done(device, shape, more) {
    const anchor = new Anchor();
    return inParallel(shape.depth, async () => {
      const request = requestFor(shape);
      do check(await anchor.submit(device, request).done, shape.size); while (more());
    });
  },

  onComplete(device, shape, more) {
    const anchor = new Anchor();
    for (let i = 0; i < shape.depth; i++) {
      const request = requestFor(shape);
      request.onComplete = (completion) => {
        check(completion, shape.size);
        if (more()) anchor.submit(device, request);
      };
      anchor.submit(device, request);
    }
    return anchor.waitEmpty();
  },

  "read, write"(device, { direction, size, depth }, more) {
    return inParallel(depth, async () => {
      const data = new Uint8Array(size);
      do {
        checkLength(
          direction === "in" ? (await device.read(SOURCE, size)).length : await device.write(SINK, data),
          size,
        );
      } while (more());
    });
  },

  async streams(device, shape, more) {
    const { direction, size } = shape;
    const depth = shape.depth || undefined;
    if (direction === "in") {
      for await (const chunk of device.readable(SOURCE, { size, depth })) {
        // A stream reads whole packets.
        checkLength(chunk.length, Math.ceil(size / 512) * 512);
        if (!more()) return;
      }
    }
    const [writer, data] = [device.writable(SINK, { depth }).getWriter(), new Uint8Array(size)];
    do await writer.write(data); while (more());
    await writer.close();
  },
} satisfies Record<string, Style>;

export type StyleName = keyof typeof STYLES;

/** URBs per second. Like the C client, it looks at the clock once in 64 URBs. */
export async function rate(device: Device, style: StyleName, shape: Shape, seconds: number): Promise<number> {
  const start = performance.now();
  let [count, running] = [0, true];
  await STYLES[style](device, shape, () => {
    if (++count % 64 === 0) running = performance.now() - start < seconds * 1000;
    return running;
  });
  return count / (performance.now() - start) * 1000;
}

function inParallel(count: number, work: () => Promise<void>): Promise<unknown> {
  return Promise.all(Array.from({ length: count }, work));
}

function requestFor({ direction, size }: Shape): UrbRequest {
  const bytes = new Uint8Array(size);
  return direction === "in" ? { endpoint: SOURCE, buffer: bytes } : { endpoint: SINK, data: bytes };
}

function check({ status, actualLength }: Completion, size: number): void {
  if (status !== "ok") throw new Error(`A transfer ended as ${status}.`);
  checkLength(actualLength, size);
}

function checkLength(actual: number, expected: number): void {
  if (actual !== expected) throw new Error(`A transfer moved ${actual} bytes, not ${expected}.`);
}
