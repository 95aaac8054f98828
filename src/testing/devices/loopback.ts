import { concat } from "../../support/bytes.ts";
import { Fifo } from "../fifo.ts";
import type { VirtualDevice } from "../virtual_device.ts";
import { type DeviceIdentity, identity } from "./identity.ts";

const PACKET_SIZE = 512;
const BUFFER_SIZE = 4096;
const BUFFER_COUNT = 32;

/**
 * 1209:0002, after Linux's Loopback gadget. What is written to bulk 0x02 comes back on bulk 0x81, once there are 4,096
 * bytes or a short packet. Otherwise reads stay pending, and so do writes beyond the 128 KiB that it holds.
 */
export function loopbackDevice(options: DeviceIdentity = {}): VirtualDevice {
  const echoed = new Fifo(BUFFER_COUNT * BUFFER_SIZE);
  let gathered: Uint8Array[] = [];

  async function write(data: Uint8Array, signal: AbortSignal): Promise<void> {
    for (let at = 0; at === 0 || at < data.length; at += PACKET_SIZE) {
      const packet = data.subarray(at, at + PACKET_SIZE);
      const full = packet.length < PACKET_SIZE || (gathered.length + 1) * PACKET_SIZE === BUFFER_SIZE;
      if (full) await echoed.put(concat([...gathered, packet]), signal);
      gathered = full ? [] : [...gathered, packet];
    }
  }

  async function read(length: number, signal: AbortSignal): Promise<Uint8Array> {
    const packets: Uint8Array[] = [];
    do packets.push(await echoed.take(PACKET_SIZE, signal)); while (
      packets.at(-1)!.length === PACKET_SIZE && packets.length * PACKET_SIZE < length
    );
    return concat(packets);
  }

  return {
    ...identity("loopback", 0x0002, options),
    interfaces: [{ endpoints: [{ address: 0x81, type: "bulk", read }, { address: 0x02, type: "bulk", write }] }],
    reset() {
      echoed.clear();
      gathered = [];
    },
  };
}
