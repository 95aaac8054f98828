import assert from "node:assert/strict";
import { hidDevice, serialDevice, serve } from "../../src/testing/mod.ts";
import { WebEventTarget } from "../../src/web/platform/event_target.ts";
import { ROOT, succeed } from "../support/processes.ts";

class Target extends WebEventTarget<"ping", Event> {
  heard = false;

  protected override listenersChanged() {
    this.heard = this.hasListener("ping");
  }

  set onping(handler: (() => void) | null) {
    this.setHandler("ping", handler);
  }
}

/** Runs a program that has the three installers, after `setUp`. */
function run(setUp: string, program: string): Promise<string> {
  const imports = ["USB", "Serial", "HID"].map((name) =>
    `const { install${name} } = await import("${ROOT}src/web/${name.toLowerCase()}/mod.ts");`
  );
  return succeed(Deno.execPath(), ["eval", [setUp, ...imports, program].join("\n")]);
}

Deno.test("listeners are counted as an EventTarget keeps them: once each, by phase, until their signal or call", () => {
  const target = new Target();
  const calls: string[] = [];
  const ping = () => (target.dispatchEvent(new Event("ping")), calls.splice(0));
  const plain = () => calls.push("plain");
  const controller = new AbortController();
  target.addEventListener("ping", plain);
  target.addEventListener("ping", plain);
  target.addEventListener("ping", { handleEvent: () => calls.push("once") }, { once: true });
  target.addEventListener("ping", () => calls.push("signal"), { signal: controller.signal });
  target.addEventListener("ping", () => calls.push("never"), { signal: AbortSignal.abort() });
  target.addEventListener("other", plain);
  assert.deepEqual(ping(), ["plain", "once", "signal"]);
  controller.abort();
  target.removeEventListener("ping", plain, true);
  assert.deepEqual([ping(), target.heard], [["plain"], true]);
  target.removeEventListener("ping", plain);
  assert.deepEqual([ping(), target.heard], [[], false]);

  target.onping = () => calls.push("first");
  target.addEventListener("ping", plain, { once: true });
  target.onping = () => calls.push("second");
  assert.deepEqual(ping(), ["second", "plain"]);
  target.onping = null;
  assert.equal(target.heard, false);
});

Deno.test("the installers set the globals, and the process ends once nobody listens", async () => {
  await using server = serve([serialDevice(), hidDevice()]);
  const program = `
    for (const install of [installUSB, installSerial, installHID]) install("${server.address}", { pollInterval: 1 });
    const controller = new AbortController();
    navigator.usb.onconnect = () => {};
    navigator.hid.addEventListener("disconnect", () => {}, { signal: controller.signal });
    const device = await navigator.usb.requestDevice({ filters: [] });
    const port = await navigator.serial.requestPort();
    const [hid] = await navigator.hid.requestDevice({ filters: [] });
    port.ondisconnect = () => {};
    const { configuration } = device, [entry] = configuration.interfaces, [endpoint] = entry.alternate.endpoints;
    console.log(
      device instanceof USBDevice, port instanceof SerialPort, hid instanceof HIDDevice,
      configuration instanceof USBConfiguration, entry instanceof USBInterface,
      entry.alternate instanceof USBAlternateInterface, endpoint instanceof USBEndpoint,
      new USBInTransferResult("ok").status, typeof HIDInputReportEvent, typeof window,
    );
    navigator.usb.onconnect = port.ondisconnect = null;
    controller.abort();`;
  assert.equal(await run("", program), `${"true ".repeat(7)}ok function undefined\n`);
});

Deno.test("a navigator that is frozen keeps its members, one that is missing is made, and window is an option", async () => {
  const program = `const names = () => ["usb", "serial", "hid", "userAgent"].filter((name) => navigator[name]).join();
    installUSB("localhost");
    Object.freeze(navigator);
    installSerial("localhost");
    console.log(names());
    delete globalThis.navigator;
    const hid = installHID("localhost", { window: true });
    console.log(names(), window.navigator.hid === hid);`;
  assert.equal(await run("Object.freeze(navigator);", program), "usb,serial,userAgent\nhid true\n");
});

Deno.test("the types are assignable to those of @types/w3c-web-usb, -serial and -hid", async () => {
  await succeed(Deno.execPath(), ["check", "--lock=tests/deno.lock", "--frozen", "tests/web/assignable.ts"]);
});
