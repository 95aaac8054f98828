// Reads the report descriptor of the HID device that echoes, and exchanges reports with it.
// deno run --allow-net examples/hid_reports.ts SERVER
import { attach } from "@usbip/client";

const GET_REPORT_DESCRIPTOR = { requestType: 0x81, request: 6, value: 0x2200, index: 0 };

await using device = await attach(Deno.args[0] ?? "localhost", { vendorId: 0x1209, productId: 0x0005 });
console.log("descriptor", (await device.controlIn(GET_REPORT_DESCRIPTOR, 255)).toHex());

// On an interrupt endpoint, each chunk of a stream is one report.
const reports = device.readable(0x81).getReader();
for (const number of [1, 2, 3]) {
  await device.write(0x02, new Uint8Array(8).fill(number));
  console.log("report", (await reports.read()).value?.toHex());
}
