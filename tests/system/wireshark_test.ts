import assert from "node:assert/strict";
import { attach } from "../../mod.ts";
import { hidDevice, serialDevice, serve, sourceSinkDevice } from "../../src/testing/mod.ts";
import { bytes, fence, noise, pattern } from "../support/data.ts";
import { cli, scratchFolder, succeed } from "../support/processes.ts";

/** One line for each packet that matches, with the fields parted by spaces. Fails if any packet is malformed. */
async function decoded(file: string, filter: string, ...fields: string[]): Promise<string[]> {
  const tshark = (...args: string[]) => succeed("tshark", ["-r", file, "-Y", ...args]);
  assert.equal(await tshark("_ws.malformed || _ws.expert.severity >= warning"), "");
  const output = await tshark(
    filter,
    "-T",
    "fields",
    "-E",
    "separator=/s",
    ...fields.flatMap((field) => ["-e", field]),
  );
  return output.split("\n").filter(Boolean);
}

Deno.test("tshark decodes the descriptors and the class traffic of --capture", async () => {
  using folder = scratchFolder();
  const file = `${folder.path}/serial.pcap`;
  await using server = serve([serialDevice()]);
  const line = ["serial", server.address, "1-1", "--baud", "57600", "--capture", file];
  assert.equal((await cli(line, { input: bytes("hello"), flags: ["-NW"] })).code, 0);
  assert.deepEqual(await decoded(file, "usb.idVendor", "usb.idVendor", "usb.idProduct"), ["0x1209 0x0003"]);
  const requests = await decoded(file, "usbcom.control.request_code", "usbcom.control.request_code");
  assert.deepEqual(requests.map(Number), [0x20, 0x22, 0x22]);
  assert.deepEqual(await decoded(file, 'frame contains "hello"', "usb.endpoint_address"), ["0x02", "0x81"]);
});

Deno.test("tshark sees a cancel, a stall and HID reports", async () => {
  using folder = scratchFolder();
  const file = `${folder.path}/hid.pcap`;
  await using server = serve([hidDevice()]);
  const device = await attach(server.address, "1-1", { capture: Deno.createSync(file).writable });
  await device.controlIn({ requestType: 0x81, request: 6, value: 0x2200, index: 0 }, 255);
  const idle = device.submit({ endpoint: 0x81, length: 8 });
  await fence(device);
  await idle.kill();
  await assert.rejects(device.controlIn({ requestType: 0xc0, request: 1, value: 0, index: 0 }, 1));
  await device.write(0x02, noise(8));
  await device.read(0x81, 8);
  await device.close();
  assert.deepEqual(await decoded(file, "usb.urb_type == 'C' && usb.urb_status != 0", "usb.urb_status"), ["-2", "-32"]);
  assert.deepEqual(await decoded(file, "usbhid.data", "usbhid.data"), Array(2).fill(noise(8).toHex()));
});

Deno.test("tshark sees each isochronous packet, and a large bulk transfer", async () => {
  using folder = scratchFolder();
  const file = `${folder.path}/iso.pcap`;
  await using server = serve([sourceSinkDevice()]);
  const device = await attach(server.address, "1-1", { capture: Deno.createSync(file).writable });
  await device.setInterface(0, 1);
  await device.submit({ endpoint: 0x04, packets: [1, 2], data: Uint8Array.of(7, 8, 9) }).done;
  await device.submit({ endpoint: 0x83, packets: [3, 2] }).done;
  await device.write(0x02, pattern(1 << 20));
  await device.close();
  assert.deepEqual(await decoded(file, "usb.iso.data", "usb.iso.data"), ["07,0809", "000102,0001"]);
  assert.deepEqual(await decoded(file, "usb.transfer_type == 3", "usb.urb_len"), ["1048576", "1048576"]);
});

Deno.test("tcpdump and tshark read on past large transfers of every kind", async () => {
  using folder = scratchFolder();
  const file = `${folder.path}/large.pcap`;
  await using server = serve([sourceSinkDevice()]);
  const device = await attach(server.address, "1-1", { capture: Deno.createSync(file).writable });
  await device.setInterface(0, 1);
  for (const size of [(256 << 10) - 512, 256 << 10, 1 << 20]) {
    await device.write(0x02, pattern(size));
    await device.read(0x81, size);
  }
  const packets = Array(1024).fill(512);
  await device.submit({ endpoint: 0x04, packets, data: pattern(512 << 10) }).done;
  await device.submit({ endpoint: 0x83, packets }).done;
  await device.read(0x81, 512);
  await device.close();
  const lengths = await decoded(file, "usb", "usb.urb_len");
  assert.deepEqual(lengths.slice(-6).map(Number), [...Array(4).fill(512 << 10), 512, 512]);
  // From standard input, since tcpdump gives up root's right to the folder.
  const counted = await succeed("tcpdump", ["--count", "-r", "-"], { input: Deno.readFileSync(file) });
  assert.equal(counted, `${lengths.length} packets\n`);
});
