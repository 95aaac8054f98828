// Reads the report descriptor of the HID device that echoes, and exchanges reports with it.
// deno run --allow-net examples/hid_reports.ts SERVER
import { attach } from "@usbip/client";
import { openHid } from "@usbip/client/hid";
import { Buffer } from "node:buffer";
import process from "node:process";

await using device = await attach(process.argv[2] ?? "localhost", { vendorId: 0x1209, productId: 0x0005 });
await using hid = await openHid(device);
console.log("descriptor", Buffer.from(hid.descriptor.raw).toString("hex"));

const reports = hid.readable.getReader();
for (const number of [1, 2, 3]) {
  await hid.sendReport(0, new Uint8Array(8).fill(number));
  const { value } = await reports.read();
  console.log("report", Buffer.from(value!.data).toString("hex"));
}
