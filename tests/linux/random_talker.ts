// The Linux host's FTDI as a device that speaks when it likes, and loops of reads that listen to it.
import { setTimeout as sleep } from "node:timers/promises";
import { Anchor, attach, type AttachOptions, type Device, type TransportOpener } from "../../mod.ts";
import { openTransport } from "../../src/transport/open_transport.ts";
import { bytes, text } from "../support/data.ts";
import { parseCommand } from "../support/wire.ts";
import { Buffer } from "node:buffer";
import type { Guest } from "./guest.ts";

export const FTDI = "1-3";
/** In milliseconds. The gaps are as random as those of radioactive decay. */
const MEAN_GAP = 50;
const READ = { endpoint: 0x81, length: 64 };
/** Each of an FTDI's packets starts with its status. */
const HEADER_SIZE = 2;
export const READ_TIMEOUT = 5;

/** Ways to wait a little for a packet. A kill may bring one all the same, so each also says whether it gave up. */
export const WAITS = {
  async timeout(device: Device) {
    const { status, data } = await device.submit({ ...READ, timeout: READ_TIMEOUT }).done;
    return { data, gaveUp: status === "timeout" };
  },
  async kill(device: Device) {
    const anchor = new Anchor();
    const { done } = anchor.submit(device, READ);
    const gaveUp = !await anchor.waitEmpty(READ_TIMEOUT);
    await anchor.kill();
    return { data: (await done).data, gaveUp };
  },
};

export interface Hearing {
  /** The milliseconds that each wait took that gave up. */
  readonly times: number[];
  said: number;
  lost: number;
  unlinks: number;
}

/** Has numbered messages sent into the FTDI's cable, and listens until `count` waits have given up. */
export async function listenToTalker(guest: Guest, wait: typeof WAITS.kill, count: number, options: AttachOptions) {
  const hearing: Hearing = { times: [], said: 0, lost: 0, unlinks: 0 };
  await using device = await attach(countingUnlinks(guest.address, hearing), FTDI, options);
  using cable = await Deno.connect({ hostname: "127.0.0.1", port: guest.uartPort });
  cable.setNoDelay();
  // What an earlier user left in the chip.
  await device.controlOut({ requestType: 0x40, request: 0, value: 0, index: 0 });
  let [heard, isTalking] = ["", true];
  const talking = (async () => {
    while (isTalking) {
      await cable.write(bytes(`<${hearing.said++}>`));
      await sleep(-MEAN_GAP * Math.log(1 - Math.random()));
    }
    await cable.write(bytes("end"));
  })();
  try {
    while (hearing.times.length < count) {
      const start = performance.now();
      const { data, gaveUp } = await wait(device);
      heard += text(data.subarray(HEADER_SIZE));
      if (gaveUp) hearing.times.push(performance.now() - start);
    }
  } finally {
    isTalking = false;
    await talking;
  }
  while (!heard.endsWith("end")) {
    heard += text((await device.read(0x81, 64, { timeout: 10_000 })).subarray(HEADER_SIZE));
  }
  const numbers = [...heard.matchAll(/<(\d+)>/g)].map(([, number]) => Number(number));
  if (numbers.some((number, i) => number <= numbers[i - 1])) throw new Error("A message is doubled or out of order.");
  hearing.lost = hearing.said - numbers.length;
  return hearing;
}

function countingUnlinks(address: string, counter: { unlinks: number }): TransportOpener {
  return async ({ signal }) => {
    const connection = await openTransport(address, signal);
    let [unparsed, isImported] = [Buffer.alloc(0), false];
    return {
      read: (buffer) => connection.read(buffer),
      close: () => connection.close(),
      async write(data: Uint8Array) {
        const size = await connection.write(data);
        if (isImported) unparsed = Buffer.concat([unparsed, data.subarray(0, size)]);
        isImported = true;
        for (let command; (command = parseCommand(unparsed)); unparsed = unparsed.subarray(command.raw.length)) {
          if (command.kind === "unlink") counter.unlinks++;
        }
        return size;
      },
    };
  };
}
