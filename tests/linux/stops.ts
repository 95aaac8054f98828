// Each way to stop transfers on the Linux host's source and sink, at a moment when they are completing.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Anchor, attach, type AttachOptions, type Device, type Urb, type UrbRequest } from "../../mod.ts";
import { createUSB } from "../../src/web/usb/mod.ts";
import { SOURCE_SINK } from "../behaviour/host.ts";
import { pattern } from "../support/data.ts";

export interface Load {
  readonly direction: "reads" | "writes";
  readonly depth: number;
}

export interface Stopper extends AsyncDisposable {
  /** Starts the transfers, and stops them while they complete. Gives the milliseconds that stopping took. */
  stop(load: Load): Promise<number>;
}

type Way = (address: string, options: AttachOptions) => Promise<Stopper>;

const DATA = pattern(16384);
/** The guest has little memory, and moves little in a second. */
const dataFor = ({ depth }: Load) => DATA.subarray(0, depth > 64 ? 4096 : DATA.length);

export async function timed(work: () => unknown): Promise<number> {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

let moments = 0;

/** In turn: the first completion, and just after the submits. On a slow link only that falls within the flow. */
function momentToStop(first: Promise<unknown>): Promise<unknown> {
  return moments++ % 2 === 0 ? first : sleep(1 + moments % 3);
}

function onDevice(stop: (device: Device, load: Load) => Promise<number>): Way {
  return async (address, options) => {
    const device = await attach(address, SOURCE_SINK, options);
    return { stop: (load) => stop(device, load), [Symbol.asyncDispose]: () => device.close() };
  };
}

function submitAll(anchor: Anchor, device: Device, load: Load, more?: Partial<UrbRequest>): Urb[] {
  const data = dataFor(load);
  const request = load.direction === "reads" ? { endpoint: 0x81, length: data.length } : { endpoint: 0x02, data };
  return Array.from({ length: load.depth }, () => anchor.submit(device, { ...request, ...more }));
}

/** Each URB has its whole result or is cancelled, and none that completed lies behind one that did not. */
async function checkResults(urbs: Urb[], load: Load, cancelled: string): Promise<void> {
  const results = await Promise.all(urbs.map((urb) => urb.done));
  assert.match(results.map(({ status }) => `${status} `).join(""), new RegExp(`^(ok )*(${cancelled} )*$`));
  for (const { status, actualLength } of results) if (status === "ok") assert.equal(actualLength, dataFor(load).length);
}

function byAnchor(status: string, cancel: (anchor: Anchor, controller: AbortController) => unknown): Way {
  return onDevice(async (device, load) => {
    const [anchor, controller] = [new Anchor(), new AbortController()];
    // One more than the depth, so that so many are in flight when the first has completed.
    const urbs = submitAll(anchor, device, { ...load, depth: load.depth + 1 }, { signal: controller.signal });
    await momentToStop(urbs[0].done);
    const time = await timed(() => Promise.all([cancel(anchor, controller), anchor.waitEmpty()]));
    await checkResults(urbs, { ...load, depth: load.depth + 1 }, status);
    return time;
  });
}

export const WAYS: Record<string, Way> = {
  "kill": byAnchor("killed", (anchor) => anchor.kill()),
  "poison": byAnchor("killed", (anchor) => anchor.poison()),
  "unlink": byAnchor("unlinked", (anchor) => anchor.unlink()),
  "Urb.kill": byAnchor("killed", (anchor) => Promise.all(Array.from(anchor, (urb) => urb.kill()))),
  "signal": byAnchor("unlinked", (_, controller) => controller.abort()),

  "timeout": onDevice(async (device, load) => {
    const [anchor, timeout] = [new Anchor(), 1 + moments++ % 4];
    const urbs = submitAll(anchor, device, load, { timeout });
    const time = await timed(() => anchor.waitEmpty());
    for (const urb of urbs) assert.match((await urb.done).status, /^(ok|timeout)$/);
    return time - timeout;
  }),

  "stream": onDevice(async (device, load) => {
    const [{ depth }, data] = [load, dataFor(load)];
    if (load.direction === "reads") {
      const reader = device.readable(0x81, { size: data.length, depth }).getReader();
      assert.deepEqual((await reader.read()).value, data);
      return timed(() => reader.cancel());
    }
    const writer = device.writable(0x02, { depth }).getWriter();
    for (let i = 0; i <= depth; i++) await writer.write(data);
    return timed(() => writer.abort());
  }),

  async "WebUSB"(address, options) {
    const usb = createUSB(address, options);
    const device = await usb.requestDevice({ filters: [{ vendorId: 0x1209, productId: 0x0001 }] });
    await device.open();
    return {
      async stop(load) {
        const data = dataFor(load);
        await device.claimInterface(0);
        const start = () =>
          load.direction === "reads" ? device.transferIn(1, data.length) : device.transferOut(2, data);
        const ends = Array.from({ length: load.depth + 1 }, () => start().then((r) => r.status, (error) => error.name));
        await momentToStop(ends[0]);
        const time = await timed(() => device.releaseInterface(0));
        assert.match((await Promise.all(ends)).join(" ") + " ", /^(ok )*(AbortError )*$/);
        return time;
      },
      [Symbol.asyncDispose]: () => usb.close(),
    };
  },
};
