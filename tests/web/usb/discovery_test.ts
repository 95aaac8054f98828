import assert from "node:assert/strict";
import { attach } from "../../../mod.ts";
import { hidDevice, loopbackDevice, serialDevice, serve } from "../../../src/testing/mod.ts";
import { descriptorClasses } from "../../../src/web/usb/classes.ts";
import { createUSB, USBConnectionEvent } from "../../../src/web/usb/mod.ts";
import { countRoundTrips } from "../../support/round_trips.ts";
import { tapped } from "../../support/tap.ts";
import { freePorts, until } from "../../support/waiting.ts";
import { nextEvent, rejectsAs, untilFree } from "../support.ts";
import { found, gadget } from "./fixture.ts";

async function polls(tap: ReturnType<typeof tapped>, count: number): Promise<void> {
  const goal = tap.lists() + count;
  await until(() => tap.lists() > goal, "the polls");
}

Deno.test("names and configurations are there before open, and a device takes new properties", async () => {
  await using fixture = await found();
  const { configurations, ...fields } = fixture.device;
  assert.deepEqual(fields, {
    usbVersionMajor: 2,
    usbVersionMinor: 0,
    usbVersionSubminor: 0,
    deviceClass: 0xef,
    deviceSubclass: 2,
    deviceProtocol: 1,
    vendorId: 0x1234,
    productId: 0x5678,
    deviceVersionMajor: 1,
    deviceVersionMinor: 0,
    deviceVersionSubminor: 0,
    manufacturerName: "Acme",
    productName: "Gadget",
    serialNumber: "G1",
  });
  assert.deepEqual(configurations[0].interfaces[0].alternate, {
    alternateSetting: 0,
    interfaceClass: 3,
    interfaceSubclass: 4,
    interfaceProtocol: 5,
    interfaceName: "Echo",
    endpoints: [
      { endpointNumber: 1, direction: "in", type: "bulk", packetSize: 512 },
      { endpointNumber: 2, direction: "out", type: "bulk", packetSize: 512 },
    ],
  });
  Object.assign(fixture.device, { driver: "mine" });
  assert.equal(Reflect.get((await fixture.usb.getDevices())[0], "driver"), "mine");
});

Deno.test("filters match ids, the classes of a device or its interfaces, and serial numbers", async () => {
  await using server = serve([loopbackDevice(), serialDevice(), gadget(), hidDevice()]);
  await using usb = createUSB(server.address);
  const pick = async (filter: object, exclusionFilters: object[] = []) =>
    (await usb.requestDevice({ filters: [filter], exclusionFilters })).productName;
  assert.equal(await pick({ vendorId: 0x1209, productId: 5 }), "hid");
  assert.equal(await pick({ classCode: 2, subclassCode: 2, protocolCode: 1 }), "serial");
  assert.equal(await pick({ classCode: 0xef }), "Gadget");
  assert.equal(await pick({ serialNumber: "SN-loopback" }), "loopback");
  assert.equal(await pick({ classCode: 3 }, [{ serialNumber: "G1" }]), "hid");
});

Deno.test("no match is a NotFoundError, an incomplete filter a TypeError, and no server a NetworkError", async () => {
  await using server = serve([loopbackDevice()]);
  await using usb = createUSB(server.address, { busyTimeout: 0 });
  await rejectsAs("NotFoundError", usb.requestDevice({ filters: [{ classCode: 8 }] }));
  await assert.rejects(usb.requestDevice(), TypeError);
  for (const filter of [{ productId: 1 }, { subclassCode: 1 }, { classCode: 1, protocolCode: 1 }]) {
    await assert.rejects(usb.requestDevice({ filters: [filter] }), TypeError);
  }
  await rejectsAs("NetworkError", createUSB(`127.0.0.1:${freePorts(1)}`).getDevices());
});

Deno.test("a device is looked at once, and not at all if its ids rule it out", async () => {
  await using server = serve([loopbackDevice(), gadget(), serialDevice()]);
  const tap = tapped(server.address);
  await using usb = createUSB(tap.server, { filters: [{ vendorId: 0x1209 }] });
  const importsAfterTwice = async (call: () => Promise<unknown>) => {
    for (let i = 0; i < 2; i++) {
      await call();
      await untilFree(server.address, 3);
    }
    return tap.imports();
  };
  const filters = [{ vendorId: 0x1209, productId: 3 }];
  assert.deepEqual(await importsAfterTwice(() => usb.requestDevice({ filters })), ["1-3"]);
  assert.deepEqual(await importsAfterTwice(() => usb.getDevices()), ["1-3", "1-1"]);
});

Deno.test("a look lets go of its device before the next list, which would otherwise lack it", async () => {
  await using server = serve([loopbackDevice()]);
  const steps: string[] = [];
  await using usb = createUSB(async (options) => {
    steps.push("connect");
    const transport = await tapped(server.address).server(options);
    return { ...transport, close: () => (steps.push("close"), transport.close()) };
  });
  await Promise.all([usb.getDevices(), usb.getDevices()]);
  assert.deepEqual(steps.slice(0, 5), ["connect", "close", "connect", "close", "connect"]);
});

Deno.test("a forgotten device is left out until it is requested again", async () => {
  await using fixture = await found();
  const { usb, device } = fixture;
  await device.forget();
  assert.deepEqual(await usb.getDevices(), []);
  assert.equal(await usb.requestDevice({ filters: [] }), device);
  assert.equal((await usb.getDevices())[0], device);
});

Deno.test("a plug and an unplug are events, with the same device", async () => {
  await using server = serve([loopbackDevice()]);
  await using usb = createUSB(server.address, { pollInterval: 1 });
  await usb.getDevices();
  const connecting = nextEvent<USBConnectionEvent>(usb, "connect");
  const busId = server.plug(hidDevice());
  const event = await connecting;
  assert(event instanceof USBConnectionEvent);
  assert.equal(event.device.productName, "hid");
  const disconnecting = new Promise<USBConnectionEvent>((resolve) => usb.ondisconnect = resolve);
  await server.unplug(busId);
  assert.equal((await disconnecting).device, event.device);
});

Deno.test("a device that is gone before its connect event has no disconnect either", async () => {
  await using server = serve([]);
  const tap = tapped(server.address);
  await using usb = createUSB(async (options) => {
    const transport = await tap.server(options);
    const isImport = (request: Uint8Array) => request[3] === 3;
    const write = async (data: Uint8Array) => {
      if (isImport(data)) await server.unplug("1-1");
      return await transport.write(data);
    };
    return { ...transport, write };
  }, { pollInterval: 1 });
  await usb.getDevices();
  const events: string[] = [];
  usb.onconnect = usb.ondisconnect = ({ type }) => events.push(type);
  server.plug(hidDevice());
  await until(() => tap.imports().length > 0, "the look");
  await polls(tap, 2);
  assert.deepEqual(events, []);
});

Deno.test("a device that this or another client has imported is no disconnect, but its unplug is", async () => {
  await using server = serve([loopbackDevice(), hidDevice()]);
  const tap = tapped(server.address);
  await using usb = createUSB(tap.server, { pollInterval: 1 });
  const [ours, theirs] = await usb.getDevices();
  await ours.open();
  await using _other = await attach(server.address, "1-2");
  const gone: unknown[] = [];
  usb.addEventListener("disconnect", ({ device }) => gone.push(device));
  await polls(tap, 3);
  assert.deepEqual([gone, (await usb.getDevices()).length], [[], 2]);
  for (const [i, busId] of ["1-1", "1-2"].entries()) {
    await server.unplug(busId);
    await until(() => gone.length > i, "the disconnect");
  }
  assert.deepEqual(gone.map((device) => [ours, theirs].indexOf(device as never)), [0, 1]);
});

Deno.test("a server that goes down disconnects its devices, which connect when it is back", async () => {
  const server = serve([loopbackDevice()], { port: freePorts(1)[0] });
  await using usb = createUSB(server.address, { pollInterval: 1 });
  await usb.getDevices();
  const connecting = nextEvent<USBConnectionEvent>(usb, "connect");
  await Promise.all([nextEvent(usb, "disconnect"), server.close()]);
  await using _restarted = serve([hidDevice()], { port: server.port });
  assert.equal((await connecting).device.productName, "hid");
});

Deno.test("a list that fails now and then is no disconnect", async () => {
  await using server = serve([loopbackDevice()]);
  const tap = tapped(server.address);
  let opened = 0;
  const flaky: typeof tap.server = (options) =>
    opened++ > 2 && opened % 3 ? Promise.reject(new Error("lost")) : tap.server(options);
  await using usb = createUSB(flaky, { pollInterval: 1 });
  await usb.getDevices();
  const events: Event[] = [];
  usb.ondisconnect = (event) => events.push(event);
  await polls(tap, 4);
  assert.deepEqual(events, []);
});

Deno.test("the descriptors' classes know their members, and their constructors find them", async () => {
  await using fixture = await found();
  const { USBConfiguration, USBInterface, USBAlternateInterface, USBEndpoint } = descriptorClasses;
  const configuration = new USBConfiguration(fixture.device, 1);
  const entry = new USBInterface(configuration, 1);
  const setting = new USBAlternateInterface(entry, 1);
  const endpoint = new USBEndpoint(setting, 4, "out");
  assert.equal(endpoint, fixture.device.configurations[0].interfaces[1].alternates[1].endpoints[1]);
  for (const [i, Class] of Object.values(descriptorClasses).entries()) {
    const members = [configuration, entry, setting, endpoint, {}, null].map((value) => value instanceof Class);
    assert.deepEqual([members.indexOf(true), members.lastIndexOf(true)], [i, i]);
  }
  assert.throws(() => new USBEndpoint(setting, 5, "out"), RangeError);
  assert.throws(() => new USBInterface(entry, 1), TypeError);
});

Deno.test("requestDevice and open take 7 round trips, and 9 if open comes later", async () => {
  for (const [isLater, expected] of [[false, 7], [true, 9]]) {
    await using server = serve([gadget()]);
    await using counter = countRoundTrips(server.address);
    await using usb = createUSB(counter.server);
    const device = await usb.requestDevice({ filters: [{ serialNumber: "G1" }] });
    if (isLater) await untilFree(server.address, 1);
    await device.open();
    assert.equal(counter.count, expected);
  }
});
