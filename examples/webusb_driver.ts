// A driver as it would be written for a browser, for a loopback device.
// deno run --allow-net examples/webusb_driver.ts SERVER
import { createUSB, type USB } from "@usbip/client/webusb";
import process from "node:process";

async function echo(usb: USB, text: string): Promise<string> {
  const device = await usb.requestDevice({ filters: [{ vendorId: 0x1209, productId: 0x0002 }] });
  await device.open();
  await device.selectConfiguration(1);
  await device.claimInterface(0);
  await device.transferOut(2, new TextEncoder().encode(text));
  const { data } = await device.transferIn(1, 512);
  await device.close();
  return `${device.productName} says ${new TextDecoder().decode(data)}`;
}

// In a browser: echo(navigator.usb, "hello").
console.log(await echo(createUSB(process.argv[2] ?? "localhost"), "hello"));
