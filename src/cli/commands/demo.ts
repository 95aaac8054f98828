import { Anchor } from "../../anchor/anchor.ts";
import type { Device } from "../../device/device.ts";
import { sum } from "../../support/bytes.ts";
import { invalid, quoted } from "../../support/checks.ts";
import { endpointName, usbId } from "../../support/text.ts";
import type { ServerAddress } from "../../transport/server.ts";
import type { EndpointDescriptor } from "../../usb/descriptors.ts";
import type { Call, Command } from "../command.ts";
import { DEVICE_OPTIONS, listFrom, serverOf, withDevice } from "../target/connect.ts";
import { deviceTable, named } from "../listing/device_table.ts";
import { counted } from "../io/format.ts";
import { aligned } from "../io/output.ts";
import { UsbIds } from "../listing/usb_ids.ts";
import { serveVirtualDevices } from "./serve/virtual_devices.ts";

const LOOPBACK = { vendorId: 0x1209, productId: 0x0002 };
const READS = 64;
const IDLE_TIME = 100;

export const demo: Command = {
  operands: ["[SERVER]", "[DEVICE]"],
  details: `Give both SERVER and DEVICE, or neither for the embedded server. On a device of yours it writes no data:
it selects a configuration, reads descriptors, and queues reads on one endpoint, whose data it discards.`,
  options: DEVICE_OPTIONS,
  examples: ["", "pi.local 1-1.4"],

  async run(call) {
    if (call.operands.length === 1) throw invalid(`DEVICE is missing. See "usbip-client list ${call.operands[0]}".`);
    if (call.operands.length === 2) return await tour(call, serverOf(call), false);
    await using server = (await serveVirtualDevices()).server;
    await say(call, "Serve", `Started the embedded server on ${server.address}.`);
    await tour(call, { hostname: server.hostname, port: server.port }, true);
  },
};

async function tour(call: Call, server: ServerAddress, isEmbedded: boolean): Promise<void> {
  const ids = UsbIds.ofSystem();
  const devices = (await listFrom(call, server)).map((device) => named(device, ids));
  await say(call, "List", `The server exports ${counted(devices.length, "free device")}:`);
  for (const row of aligned(deviceTable(devices))) await say(call, "", `  ${row}`);

  await withDevice(call, async (device) => {
    const { info, descriptor, endpoints } = device;
    const product = await device.getString(descriptor.productIndex);
    await say(call, "Attach", `${info.busId} is ${usbId(info)}${product ? `, ${quoted(product)}` : ""}.`);
    const described = endpoints.map(({ address, type }) => `${endpointName(address)} ${type}`);
    await say(call, "", `Its active endpoints: ${described.join(", ") || "none"}.`);
    if (isEmbedded) await echo(call, device);
    const input = endpoints.find(({ direction, type, maxPacketSize }) =>
      direction === "in" && (type === "bulk" || type === "interrupt") && maxPacketSize > 0
    );
    if (input) await queueAndKill(call, device, input);
    else await say(call, "Queue", "It has no bulk or interrupt IN endpoint to queue reads on.");
  }, { server, selector: isEmbedded ? LOOPBACK : undefined });
  await say(call, "Close", "Released the device.");
}

async function echo(call: Call, device: Device): Promise<void> {
  const written = await device.write(0x02, new TextEncoder().encode("Hello over USB/IP"));
  const echoed = new TextDecoder().decode(await device.read(0x81, 512));
  await say(call, "Echo", `Wrote ${counted(written, "byte")} to 0x02, and read ${quoted(echoed)} from 0x81.`);
}

async function queueAndKill(call: Call, device: Device, endpoint: EndpointDescriptor): Promise<void> {
  const anchor = new Anchor();
  const request = { endpoint: endpoint.address, length: endpoint.maxPacketSize };
  const urbs = Array.from({ length: READS }, () => anchor.submit(device, request));
  await say(call, "Queue", `Anchored ${counted(anchor.size, "read")} on ${endpointName(endpoint.address)}.`);

  // The kill is safe at any moment. This only lets the tour show what the device has to say.
  for (let before = Infinity; !anchor.empty && anchor.size < before; await anchor.waitEmpty(IDLE_TIME)) {
    before = anchor.size;
  }
  await say(call, "Wait", `${anchor.size} were still pending once the endpoint had been idle or emptied.`);
  const start = performance.now();
  await anchor.kill();
  const time = (performance.now() - start).toFixed(1);

  const completions = await Promise.all(urbs.map((urb) => urb.done));
  const tally = Object.entries(Object.groupBy(completions, ({ status }) => status));
  const outcome = tally.map(([status, group]) => `${group.length} ${status}`).join(", ");
  const received = counted(sum(completions.map(({ actualLength }) => actualLength)), "byte");
  await say(call, "Kill", `kill() took ${time} ms. The reads ended as ${outcome}, with ${received}.`);
  await say(call, "Empty", `waitEmpty() gave ${await anchor.waitEmpty(IDLE_TIME)}, with ${anchor.size} anchored.`);
  // A connection that was lost meanwhile must not pass for a success.
  await device.getString(device.descriptor.productIndex);
}

function say(call: Call, step: string, text: string): Promise<void> {
  return call.output.line(step.padEnd(8) + text);
}
