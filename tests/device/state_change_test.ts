import assert from "node:assert/strict";
import { attach, type Device } from "../../mod.ts";
import { failedAs } from "../support/data.ts";
import { attachedQuirky, LINUX_PATH, type Quirks, quirkyPeer, STALL } from "../support/quirky_device.ts";
import { attached, configuration, DEVICE_DESCRIPTOR, endpoint, setting } from "../support/scripted_server.ts";
import { VirtualClock } from "../support/virtual_clock.ts";

const SELECT = "00 09 0001 0000 0";
const GET_CONFIGURATION = "80 08 0000 0000 1";
const RESET = "23 03 0004 0000 0";
const SECOND_SETTING = "01 0b 0001 0001 0";
const SECOND = configuration([setting(0, 0, 1), endpoint(0x87, 2, 512)], { value: 5 });
const TWO_CONFIGURATIONS = { 0x0100: DEVICE_DESCRIPTOR.with(17, 2), 0x0201: SECOND };

const stalling = (prefix: string): Quirks => ({ answer: ({ name }) => name.startsWith(prefix) && STALL });
const canRead = (device: Device, endpoint = 0x81) => void device.submit({ endpoint, length: 512 });

Deno.test("an interface with one setting may stall SET_INTERFACE, and has its halts cleared instead", async () => {
  await using t = await attachedQuirky({ answer: ({ name }) => /^01 0b|^02 01 0000 0084/.test(name) && STALL });
  await t.device.setInterface(0, 0);
  const cleared = ["81", "02", "83", "03", "84", "05"].map((address) => `02 01 0000 00${address} 0`);
  assert.deepEqual(t.requests, ["01 0b 0000 0000 0", ...cleared]);
  await assert.rejects(t.device.controlOut({ requestType: 1, request: 11, value: 0, index: 0 }), failedAs("stall"));
  canRead(t.device);
});

Deno.test("SET_INTERFACE is not forgiven a stall where there are two settings, nor another failure", async () => {
  await using t = await attachedQuirky({
    answer: ({ name }) => name.startsWith("01 0b") && (name.endsWith("0001 0") ? STALL : { status: -71 }),
  });
  await assert.rejects(t.device.setInterface(1, 0), failedAs("stall"));
  await assert.rejects(t.device.setInterface(0, 0), failedAs("error"));
  assert.throws(() => canRead(t.device), /not active/);
});

const STALLED_SELECTS: [active: number, says: number | undefined, usable: boolean][] = [
  [1, undefined, true],
  [1, 0, true],
  [0, 1, true],
  [5, 1, true],
  [1, 5, false],
  [0, 0, false],
  [0, undefined, false],
];

for (const [active, says, usable] of STALLED_SELECTS) {
  const outcome = usable ? "forgiven" : "refused";
  Deno.test(`a stalled SET_CONFIGURATION(1) is ${outcome} if the record says ${active} and the device ${says}`, async () => {
    const quirks: Quirks = {
      active,
      descriptors: TWO_CONFIGURATIONS,
      answer: ({ name }) =>
        name === SELECT ? STALL : name === GET_CONFIGURATION && (says === undefined ? STALL : { data: [says] }),
    };
    await using bare = await attachedQuirky(quirks, { configuration: false });
    if (usable) {
      await using t = await attachedQuirky(quirks);
      await bare.device.setConfiguration(1);
      for (const { device } of [t, bare]) canRead(device);
    } else {
      await assert.rejects(attachedQuirky(quirks), { code: "refused", message: /\(stall, -32\)\. Choose another, or/ });
      await assert.rejects(bare.device.setConfiguration(1), failedAs("stall"));
      assert.throws(() => canRead(bare.device), /not configured/);
    }
  });
}

Deno.test("the record's word is enough for a device's only configuration, until another has been selected", async () => {
  await using t = await attachedQuirky({ active: 1, ...stalling(SELECT) });
  assert(!t.enumeration.includes(GET_CONFIGURATION));
  await t.device.setConfiguration(0);
  await assert.rejects(t.device.setConfiguration(1), failedAs("stall"));
});

Deno.test("SET_CONFIGURATION is forgiven no failure but a stall", async () => {
  const attaching = attachedQuirky({ active: 1, answer: ({ name }) => name === SELECT && { status: -71 } });
  await assert.rejects(attaching, { code: "refused", message: /\(error, -71\)\. Choose none with/ });
});

Deno.test("a forgiven SET_CONFIGURATION puts the interfaces back in their first settings", async () => {
  await using t = await attachedQuirky({ active: 1, ...stalling(SELECT) });
  await t.device.setInterface(1, 1);
  await t.device.setConfiguration(1);
  assert.deepEqual(t.requests, [SECOND_SETTING, SELECT, "01 0b 0000 0001 0"]);
});

Deno.test("Linux drops its endpoints at a stalled SET_CONFIGURATION, so the device is imported afresh", async () => {
  const record = { path: LINUX_PATH };
  for (const [second, selects] of [[{ active: 0 }, true], [{ active: 1, ...stalling(SELECT) }, false]] as const) {
    const imports = [quirkyPeer({ record, active: 1, ...stalling(SELECT) }), quirkyPeer({ record, ...second })];
    const unused = [...imports];
    await using device = await attach(() => unused.shift()!.peer.transport, "3-7");
    canRead(device);
    assert.deepEqual([imports[0].peer.closedByClient, imports[1].requests.includes(SELECT)], [true, selects]);
  }
});

Deno.test("a reset that the server carries out needs nothing more", async () => {
  await using t = await attachedQuirky({ record: { path: LINUX_PATH } });
  await t.device.reset();
  assert.deepEqual(t.requests, [RESET]);
});

const RESETS: [server: string, record: Quirks["record"], asked: boolean][] = [
  ["an older Linux", { path: LINUX_PATH }, true],
  ["an unknown server", {}, true],
  ["usbipd-win", { path: "USB\\VID_1234&PID_5678\\5&1F&0&2" }, false],
  ["usbip-python", { path: "/sys/devices/platform/vhci_hcd.0/usb1/3-7" }, false],
  ["jiegec/usbip", { path: "/sys/bus/0/0/0" }, false],
  ["vudc", { busId: "usbip-vudc.0", path: "/sys/devices/platform/usbip-vudc.0" }, false],
];

for (const [server, record, asked] of RESETS) {
  Deno.test(`on ${server}, a reset selects the configuration and settings again`, async () => {
    await using t = await attachedQuirky({ record, ...stalling(RESET) });
    await t.device.setInterface(1, 1);
    await t.device.reset();
    assert.deepEqual(t.requests.slice(1), [...asked ? [RESET] : [], SELECT, SECOND_SETTING]);
    canRead(t.device, 0x86);
  });
}

Deno.test("a reset leaves an unconfigured device so, and fails on one that is mute, gone or closed", async () => {
  await using bare = await attachedQuirky(stalling(RESET), { configuration: false });
  await bare.device.reset();
  assert.deepEqual(bare.requests, [RESET]);
  for (const [reply, status] of [["silence", "timeout"], [{ status: -19 }, "disconnected"]] as const) {
    await using t = await attachedQuirky({ answer: ({ name }) => name === RESET && reply });
    await assert.rejects(t.device.reset({ timeout: status === "timeout" ? 1 : 60_000 }), failedAs(status));
  }
  const closed = await attachedQuirky({ record: RESETS[2][1] }, { configuration: false });
  await closed.device.close();
  await assert.rejects(closed.device.reset(), { code: "closed" });
});

Deno.test("the requests of one call share its timeout", async () => {
  await using t = await attached();
  using clock = new VirtualClock();
  const resetting = assert.rejects(t.device.reset({ timeout: 100 }), failedAs("timeout"));
  await clock.advance(60);
  t.peer.complete(await t.peer.next(), STALL);
  await clock.advance(39);
  assert.deepEqual(t.peer.takeArrived().map(({ kind }) => kind), ["submit"]);
  await clock.advance(1);
  t.peer.confirm(t.peer.takeArrived());
  await resetting;
});
