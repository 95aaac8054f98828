// deno run --allow-net examples/list_devices.ts SERVER
import { listDevices } from "@usbip/client";

const hex = (id: number): string => id.toString(16).padStart(4, "0");

for (const { busId, vendorId, productId, speed } of await listDevices(Deno.args[0] ?? "localhost")) {
  // A bus id is the server's own text, and could hold escape codes for the terminal.
  console.log(`${encodeURI(busId)} is ${hex(vendorId)}:${hex(productId)}, ${speed} speed`);
}
