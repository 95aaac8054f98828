// Slow flows on the Linux host, into reads that are then stopped.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { Anchor, type Completion, type Device, type Urb } from "../../mod.ts";
import { openSerial } from "../../src/drivers/serial/mod.ts";
import { queueReads, take, text } from "../support/data.ts";
import type { Guest } from "./guest.ts";
import { timed } from "./stops.ts";

/**
 * Has the guest print numbered lines on its serial port, which must be attached. A flow that the client fed itself
 * would pause whenever the server is busy with unlinks, and so hide the race.
 */
export async function printing(guest: Guest, pace: number): Promise<AsyncDisposable> {
  // The shell's own `read` waits without starting a process, which takes long under emulation.
  const loop = `while :; do echo $((++line)) || exec >/dev/ttyGS0; read -t ${pace / 1000}; done`;
  const pid = await guest.shell(`[ -p /silence ] || mkfifo /silence; (${loop}) <>/silence >/dev/ttyGS0 2>&1 & echo $!`);
  return { [Symbol.asyncDispose]: async () => void await guest.shell(`kill -9 ${pid.trim()}`) };
}

/** Kills 512 reads of those lines, `phase` milliseconds after one has come. Gives the milliseconds that it took. */
export async function killTrickle(device: Device, phase: number): Promise<number> {
  const anchor = new Anchor();
  const urbs = queueReads(anchor, device, 512);
  // Behind the submits, and behind the lines that waited for them.
  await device.getString(1);
  await [...anchor][0].done;
  await sleep(phase);
  const time = await timed(() => anchor.kill());
  const numbers = (await completed(urbs)).map(({ data }) => text(data)).join("").split("\n").slice(1, -1).map(Number);
  // An earlier printer's lines may be left at the start.
  numbers.forEach((number, i) => assert(i === 0 || number === 1 || number === numbers[i - 1] + 1, numbers.join()));
  return time;
}

/** Closes a serial port on which those lines arrive. */
export async function closeTrickle(device: Device, phase: number): Promise<number> {
  const port = await openSerial(device, { baudRate: 115200 });
  await take(port.readable, 1);
  await sleep(phase);
  return await timed(() => port.close());
}

/** Kills 8 reads on the loopback device, which a steady flow fills at one in 240 ms. */
export async function killSlowFill(device: Device, phase: number): Promise<number> {
  const [anchor, writes] = [new Anchor(), new Anchor()];
  const urbs = queueReads(anchor, device, 8, { length: 16384 });
  let written = 0;
  const timer = setInterval(
    () => writes.submit(device, { endpoint: 2, data: new Uint8Array(4096).fill(written++) }),
    60,
  );
  await urbs[0].done;
  await sleep(phase);
  const time = await timed(() => anchor.kill());
  clearInterval(timer);
  const received = (await completed(urbs)).flatMap(({ data }) => [...data]);
  assert(received.every((byte, i) => byte === i >> 12), "data is missing or out of order");
  await emptyLoopback(device);
  await writes.waitEmpty();
  return time;
}

/** Reads what is left in the loopback device, up to a last byte of its own. */
export async function emptyLoopback(device: Device): Promise<void> {
  device.submit({ endpoint: 0x02, data: new Uint8Array(1) });
  while ((await device.read(0x81, 4096)).length !== 1);
}

/** The results of the URBs that completed. None may lie behind one that was killed. */
async function completed(urbs: Urb[]): Promise<Completion[]> {
  const results = await Promise.all(urbs.map((urb) => urb.done));
  assert.match(results.map(({ status }) => `${status} `).join(""), /^(ok )+(killed )*$/);
  return results.filter(({ status }) => status === "ok");
}
