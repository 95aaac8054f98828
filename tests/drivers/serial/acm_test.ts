// CDC-ACM devices that bend the rules.
import assert from "node:assert/strict";
import { attach } from "../../../mod.ts";
import { findSerialPorts, openSerial } from "../../../src/drivers/serial/mod.ts";
import { serialDevice } from "../../../src/testing/mod.ts";
import { bytes, take, text } from "../../support/data.ts";
import { configuration, endpoint, Peer } from "../../support/scripted_server.ts";
import { until } from "../../support/waiting.ts";
import { acm, attached, BAUD, composite, opened, stallingWhen, union } from "./fixture.ts";

const calls = (data: number) => Uint8Array.of(5, 0x24, 1, 0, data);
const capable = (capabilities: number) => Uint8Array.of(4, 0x24, 2, capabilities);

const control = (...extra) => (n: number) => acm(n, extra).control;
const data = (...extra) => (n: number) => ({ ...acm(n).data, extra });
const changed = (make, changes) => (n: number) => ({ ...make(n), ...changes });
/** Control and data in one interface. */
const both = (...extra) => (n: number) => ({
  ...control(...extra)(n),
  endpoints: [...data()(n).endpoints, ...control()(n).endpoints],
});
const disk = changed(data(), { interfaceClass: 8 });

/** Each has its interfaces, and the ports that it should get, as control and data. */
const LAYOUTS = {
  "a union the wrong way round": [[data(), control(union(0, 1))], [[1, 0]]],
  "two of those": [[data(), control(union(0, 1)), data(), control(union(2, 3))], [[1, 0], [3, 2]]],
  "data first, and a union the right way round": [[data(), control(union(1, 0)), data(), control(union(3, 2))], [
    [1, 0],
    [3, 2],
  ]],
  "data first, and one union copied to all": [[1, 2, 3].flatMap(() => [data(), control(union(0, 1))]), [
    [1, 0],
    [3, 2],
    [5, 4],
  ]],
  "data first, and no union": [[data(), control(), data(), control()], [[1, 0], [3, 2]]],
  "one union copied to all": [[control(union(0, 1)), data(), control(union(0, 1)), data()], [[0, 1], [2, 3]]],
  "two unions that name one interface": [[control(union(0, 3)), data(), control(union(2, 3)), data()], [[0, 1], [
    2,
    3,
  ]]],
  "only call management": [[control(calls(2)), control(calls(3)), data(), data()], [[0, 2], [1, 3]]],
  "call management copied to all": [[control(calls(3)), data(), control(calls(3)), data()], [[0, 1], [2, 3]]],
  "unions in the data interfaces": [[control(), control(), data(union(0, 2)), data(union(1, 3))], [[0, 2], [1, 3]]],
  "one interface for both, before another port's data": [[both(), data(), control(union(2, 1))], [[0], [2, 1]]],
  "one interface for both, with unions that name nothing or itself": [[both(union(7, 8)), both(union(1, 1))], [[0], [
    1,
  ]]],
  "one interface for both, with a union that names the next port": [[both(union(0, 1)), both(union(0, 1))], [[0], [1]]],
  "a data interface of the vendor's class": [[control(union(0, 1)), changed(data(), { interfaceClass: 0xff })], [[
    0,
    1,
  ]]],
  "a data interface of the communications class, or of none that is known": [
    [
      control(union(0, 1)),
      changed(data(), { interfaceClass: 2 }),
      control(union(2, 3)),
      changed(data(), { interfaceClass: 0xfe }),
    ],
    [[0, 1], [2, 3]],
  ],
  "unions that were not renumbered": [[
    disk,
    control(union(0, 1), calls(1)),
    data(),
    control(union(2, 3), calls(3)),
    data(),
  ], [[1, 2], [3, 4]]],
  "numbers from a device that had another function first": [[
    control(union(2, 3), calls(3)),
    data(),
    control(union(4, 5), calls(5)),
    data(),
  ], [[0, 1], [2, 3]]],
  "a copied union, and call management that is right": [[control(union(7, 8), calls(2)), disk, data()], [[0, 2]]],
  "call management that counts the ports": [[control(calls(0)), data(), control(calls(1)), data()], [[0, 1], [2, 3]]],
  "a reversed union that names another association's data": [
    [changed(data(), { functionSize: 1 }), changed(control(union(0, 1)), { functionSize: 2 }), data()],
    [[1, 2]],
  ],
  "a union that names a disk": [[disk, control(union(1, 0)), data()], [[1, 2]]],
  "no data but a network function's": [
    [control(), data(), changed(control(union(2, 1)), { interfaceSubclass: 6 })],
    [],
  ],
  "no data but another association's": [
    [changed(control(), { functionSize: 1 }), changed(data(), { functionSize: 1 })],
    [],
  ],
  "RNDIS": [[changed(control(union(0, 1), capable(0)), { interfaceProtocol: 0xff }), data()], []],
  "ids whose union is known to be wrong": [[control(union(0, 2)), data(), data()], [[0, 1]], {
    vendorId: 0x0e8d,
    productId: 3,
  }],
  "ids whose class is known to be wrong": [
    [changed(control(union(0, 1), capable(2)), { interfaceClass: 0xff }), data()],
    [[0, 1]],
    { vendorId: 0x03eb, productId: 0x30 },
  ],
  "an adapter's ids": [[control(union(0, 1)), data()], [[0, 1]], { vendorId: 0x0403, productId: 0x6001 }],
};

const build = (makers, ids = {}) => ({ ...composite(makers.map((make, n) => make(n + 1))), ...ids });

Deno.test("each control interface gets its own data interface, or none", async () => {
  for (const [name, [makers, expected, ids]] of Object.entries(LAYOUTS)) {
    await using fixture = await attached(build(makers, ids));
    const ports = expected.map((interfaces, port) => ({ port, driver: "acm", interfaces }));
    assert.deepEqual(findSerialPorts(fixture.device), ports, name);
  }
});

Deno.test("with data before control, requests and data each go to the port's own interface", async () => {
  const ports = [acm(1, [union(0, 1)]), acm(2, [union(2, 3)])];
  const virtual = composite(ports.flatMap(({ data, control }) => [data, control]));
  await using fixture = await opened(virtual);
  await ReadableStream.from([bytes("first")]).pipeTo(fixture.port.writable);
  assert.deepEqual(ports.map(({ written }) => written.map(text)), [["first"], []]);
  assert.deepEqual(virtual.requests.map(([, , index]) => index), [1, 1]);
});

Deno.test('driver "acm" finds a port whose class codes are wrong', async () => {
  await using fixture = await attached(
    build([changed(control(union(0, 1), capable(2)), { interfaceClass: 0xff }), data()]),
  );
  assert.deepEqual(findSerialPorts(fixture.device), []);
  await (await openSerial(fixture.device, { ...BAUD, driver: "acm" })).close();
});

Deno.test("a port opens though it stalls its line requests, whatever it promises, and later calls say so", async () => {
  for (const stalled of [[0x20], [0x22], [0x20, 0x22]]) {
    await using fixture = await opened(stallingWhen(serialDevice(), ({ request }) => stalled.includes(request)));
    const { port } = fixture;
    await port.writable.getWriter().write(bytes("hi"));
    assert.equal(text(await take(port.readable, 2)), "hi");
    const call = stalled[0] === 0x20
      ? port.setLineCoding({ baudRate: 300 })
      : port.setSignals({ requestToSend: false });
    await assert.rejects(call, { code: "transfer" });
    assert.equal(port.lineCoding.baudRate, BAUD.baudRate);
  }
});

Deno.test("a low-speed port, whose data endpoints are interrupt, carries data", async () => {
  const virtual = { ...serialDevice(), speed: "low" };
  for (const { endpoints } of virtual.interfaces) {
    for (const each of endpoints) Object.assign(each, { type: "interrupt", maxPacketSize: 8, interval: 10 });
  }
  await using fixture = await opened(virtual);
  await fixture.port.writable.getWriter().write(bytes("sixteen bytes..."));
  assert.equal(text(await take(fixture.port.readable, 16)), "sixteen bytes...");
});

Deno.test("descriptors that are cut short get an error that says what is missing", async () => {
  const whole = configuration([
    [9, 4, 0, 0, 1, 2, 2, 1, 0],
    [...union(0, 1)],
    endpoint(0x83, 3, 8),
    [9, 4, 1, 0, 2, 10, 0, 0, 0],
    endpoint(0x81, 2, 512),
    endpoint(0x02, 2, 512),
  ], { count: 2 });
  for (
    const [length, message] of [
      [30, /control interface, 0, but its data interface, 1, is missing. Its descriptors are cut short, at 30 of 53/],
      [39, /data interface, 1, has no bulk IN or OUT endpoint/],
      [50, /data interface, 1, has no bulk OUT endpoint/],
      [12, /cut short, at 12 of 53/],
    ]
  ) {
    const peer = new Peer({ descriptors: { 0x0200: whole.slice(0, length) } });
    await using device = await attach(() => peer.transport, "3-7");
    await assert.rejects(openSerial(device, BAUD), { code: "invalid", message });
  }
});

Deno.test("a notification counts though its request type is wrong, and other kinds are passed over", async () => {
  const { control, data, notifications } = acm(1);
  const reported = [];
  await using _fixture = await opened(composite([control, data]), { onSignals: (signals) => reported.push(signals) });
  for (const sent of [[0xa1, 0x00, 1, 0, 0, 0, 0, 0], [7, 7, 7], [0xc1, 0x20, 0, 0, 0, 0, 2, 0, 0x08, 0]]) {
    await notifications.put(Uint8Array.from(sent));
  }
  await until(() => reported.length > 0, "the state");
  assert.deepEqual(reported.map(({ ringIndicator }) => ringIndicator), [true]);
});

Deno.test("a device that is known to start halted has its halts cleared", async () => {
  await using fixture = await attached(serialDevice({ vendorId: 0x2912, productId: 0x0001 }));
  await fixture.device.controlOut({ requestType: 2, request: 3, value: 0, index: 0x02 });
  await using port = await openSerial(fixture.device, BAUD);
  await ReadableStream.from([bytes("hi")]).pipeTo(port.writable);
  assert.equal(text(await take(port.readable, 2)), "hi");
});
