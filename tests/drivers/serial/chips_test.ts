import assert from "node:assert/strict";
import { attach, TransferError, UsbipError } from "../../../mod.ts";
import { findSerialPorts, LineError, openSerial } from "../../../src/drivers/serial/mod.ts";
import { serialDevice, Stall } from "../../../src/testing/mod.ts";
import { bytes, failedAs, fence, noise, take, text } from "../../support/data.ts";
import { isPending, until } from "../../support/waiting.ts";
import { attached, BAUD, CHIPS, FAMILIES, intercepting, opened, stallingWhen } from "./fixture.ts";

const LOW = { clearToSend: false, dataSetReady: false, dataCarrierDetect: false, ringIndicator: false };
const silent = { board: () => ({}) };

/** A board that notes each state of the lines, such as `"DR-"`. */
function watching(states: string[]) {
  const onSignals = (now) =>
    states.push(`${now.dataTerminalReady ? "D" : "-"}${now.requestToSend ? "R" : "-"}${now.break ? "B" : "-"}`);
  return { board: () => ({ onSignals }) };
}

/** Reads across failures until `last` has come, and gives the text with each error's kind in it. */
async function transcript(port, last: string) {
  let said = "";
  while (!said.endsWith(last)) {
    said += await take(port.readable, 1).then(
      text,
      (error) => error instanceof LineError ? `<${error.kind}>` : Promise.reject(error),
    );
  }
  return said;
}

Deno.test("every port of every chip has its own settings, and echoes its own data exactly", async () => {
  for (const [name, make] of Object.entries(CHIPS)) {
    const virtual = make();
    await using fixture = await attached(virtual);
    assert.equal(findSerialPorts(fixture.device).length, virtual.lines.length, name);
    const codings = [460800, 230400, 115200, 57600].map((baudRate, n) => (
      { baudRate, dataBits: 8 - n % 2, parity: ["even", "odd", "mark", "space"][n], stopBits: 2 - n % 2 }
    ));
    if (name === "CP2105") codings[1].dataBits = 8;
    await Promise.all(virtual.lines.map(async (line, n) => {
      await using port = await openSerial(fixture.device, { ...codings[n], port: n });
      const data = noise(3000, n + 1);
      await port.writable.getWriter().write(data);
      assert.deepEqual(await take(port.readable, data.length), data, name);
      assert(Math.abs(line.settings.baudRate / codings[n].baudRate - 1) < 0.01, name);
      assert.deepEqual({ ...line.settings, baudRate: 0 }, { ...codings[n], baudRate: 0, flowControl: "none" }, name);
    }));
  }
});

for (const name of FAMILIES) {
  const make = CHIPS[name];

  Deno.test(`${name}: DTR, RTS and break keep the order of the calls, and a break outlasts a new rate`, async () => {
    const states: string[] = [];
    await using fixture = await opened(make(watching(states)));
    const { port } = fixture;
    await Promise.all([
      port.setSignals({ dataTerminalReady: false }),
      port.setSignals({ dataTerminalReady: true, requestToSend: false }),
      port.setSignals({ break: true }),
      port.setLineCoding({ baudRate: 1200, parity: "odd" }),
    ]);
    assert.deepEqual(states, ["DR-", "-R-", "D--", "D-B"]);
    await port.setSignals({ break: false });
    assert.equal(fixture.line.settings.parity, "odd");
    await port.setSignals({ break: true });
    await port.close();
    assert.deepEqual(states.slice(4), ["D--", "D-B", "D--", "---"]);
  });

  Deno.test(`${name}: opening and closing never pass through RTS alone, and can leave the lines low`, async () => {
    const states: string[] = [];
    await using fixture = await attached(make(watching(states)));
    for (const more of [{}, { flowControl: "hardware" }, { dataTerminalReady: false, requestToSend: false }]) {
      await (await openSerial(fixture.device, { ...BAUD, ...more })).close();
    }
    assert.deepEqual(states, ["DR-", "---", "DR-", "---"]);
  });

  Deno.test(`${name}: each input line is reported, once for each change`, async () => {
    const reported = [];
    await using fixture = await opened(make(silent), { onSignals: (signals) => reported.push(signals) });
    for (const line of Object.keys(LOW)) {
      fixture.line.setSignals({ ...LOW, [line]: true });
      if (name.startsWith("PL")) await until(() => reported.at(-1)?.[line], line);
      assert.deepEqual(await fixture.port.getSignals(), { ...LOW, [line]: true });
    }
    fixture.line.setSignals(LOW);
    await until(() => !reported.at(-1).ringIndicator, "a report that was not asked for");
    assert.deepEqual(reported.slice(-5), [...Object.keys(LOW).map((line) => ({ ...LOW, [line]: true })), LOW]);
  });

  Deno.test(`${name}: hardware flow control holds data back until CTS, and can be turned off`, async () => {
    let received = "";
    const board = () => ({ onData: (data) => received += text(data) });
    await using fixture = await opened(make({ board }), { flowControl: "hardware" });
    const { port, line } = fixture;
    const writer = port.writable.getWriter();
    await writer.write(bytes("one"));
    await port.setSignals({ dataTerminalReady: false });
    assert.deepEqual([received, line.settings.flowControl], ["", "hardware"]);
    line.setSignals({ clearToSend: true });
    await port.drain();
    line.setSignals({ clearToSend: false });
    await port.setFlowControl("none");
    await writer.write(bytes("two"));
    await port.drain();
    assert.equal(received, "onetwo");
  });

  Deno.test(`${name}: parity, framing and overrun errors are reported, and the data goes on`, async () => {
    const errors: string[] = [];
    await using fixture = await opened(make(silent), { onLineError: ({ kind }) => errors.push(kind) });
    const faults = ["parity", "framing", "overrun", ...name === "CH340" ? [] : ["break"]];
    for (const [n, fault] of faults.entries()) {
      fixture.line.fault(fault);
      await until(() => errors.length > n, fault);
    }
    await fixture.line.send(bytes("on"));
    assert.equal(text(await take(fixture.port.readable, 2)), "on");
    assert.deepEqual(errors, faults);
  });

  Deno.test(`${name}: with other ids it is refused, with advice that works`, async () => {
    const driver = { FT: "ftdi", CP: "cp210x", CH: "ch34x", PL: "pl2303" }[name.slice(0, 2)];
    await using fixture = await attached(make({ vendorId: 0x1209, productId: 0x0010 }));
    assert.deepEqual(findSerialPorts(fixture.device), []);
    await assert.rejects(openSerial(fixture.device, BAUD), { code: "invalid", message: RegExp(`--driver.*${driver}`) });
    await using port = await openSerial(fixture.device, { ...BAUD, driver });
    await port.writable.getWriter().write(bytes("hi"));
    assert.deepEqual([port.driver, text(await take(port.readable, 2))], [driver, "hi"]);
  });
}

Deno.test("an overrun that the chip tells of while the port opens is not reported", async () => {
  for (const name of ["CP2102", "CH340", "PL2303HX"]) {
    const board = (line) => ({ onSettings: () => line.sendNow(new Uint8Array(1000)) });
    await using fixture = await opened(CHIPS[name]({ board }), { baudRate: 115_200, failOnLineError: true });
    await fixture.line.send(bytes("."));
    assert.doesNotMatch(await transcript(fixture.port, "."), /overrun/, name);
  }
});

Deno.test("a drain that times out while the chip is asked does not pass for done", async () => {
  const deaf = ({ request }, pass) => request === 5 ? new Promise(() => {}) : pass();
  await using fixture = await attached(intercepting(CHIPS.FT232R(), deaf));
  const port = await openSerial(fixture.device, { baudRate: 3e6, flowControl: "hardware" });
  await ReadableStream.from([bytes("x")]).pipeTo(port.writable);
  await assert.rejects(port.close({ timeout: 20 }), { code: "timeout" });
});

Deno.test("a CDC-ACM port reports line errors too", async () => {
  const errors: string[] = [];
  await using fixture = await opened(serialDevice(), { onLineError: ({ kind }) => errors.push(kind) });
  for (const [n, fault] of ["parity", "framing", "overrun", "break"].entries()) {
    fixture.line.fault(fault);
    await until(() => errors.length > n, fault);
    assert.equal(errors[n], fault);
  }
});

Deno.test("an error fails the stream at its place in the data, and nothing is lost", async () => {
  for (const name of ["FT232R", "CP2102"]) {
    await using fixture = await opened(CHIPS[name](), { parity: "even", failOnLineError: true });
    const { line, port } = fixture;
    for (const [data, fault] of [["a", "parity"], ["bc", "parity"], ["d", "framing"], ["e", "overrun"]]) {
      await line.send(bytes(data));
      line.fault(fault);
    }
    await line.send(bytes("."));
    assert.equal(await transcript(port, "."), "a<parity>bc<parity>d<framing>e<overrun>.");
    // A CP210x doubles this byte, and a packet ends between the two.
    const data = new Uint8Array(201).fill(0xec, 1);
    await port.writable.getWriter().write(data);
    assert.deepEqual(await take(port.readable, data.length), data);
  }
});

Deno.test("what a chip cannot do is refused by name, and the port stays as it was", async () => {
  for (
    const [name, coding, message] of [
      ["FT232R", { baudRate: 2_500_000 }, /FT232R cannot make 2500000 baud within 3%. The nearest rate is 3000000/],
      ["FT232R", { baudRate: 1_800_000 }, /nearest rate is 2000000/],
      ["FT232R", { baudRate: 110 }, /nearest rate is 183\./],
      ["FT232H", { baudRate: 13e6 }, /nearest rate is 12000000/],
      ["FT-X", { ...BAUD, dataBits: 6 }, /dataBits 6, only 7, 8/],
      ["CP2102", { baudRate: 31250 }, /nearest rate is 28800/],
      ["CP2102", { baudRate: 2e6 }, /nearest rate is 1000000/],
      ["CP2102N", { baudRate: 200 }, /nearest rate is 300\./],
      ["CP2102N", { baudRate: 2_830_000 }, /nearest rate is 2666667\./],
      ["CH340", { baudRate: 1_400_000 }, /nearest rate is 1333333\./],
      ["CP2104", { ...BAUD, dataBits: 16 }, /dataBits 16/],
      ["CH340", { baudRate: 1_700_000 }, /nearest rate is 1500000/],
      ["CH340", { baudRate: 40 }, /nearest rate is 46\./],
      ["CH340", { ...BAUD, stopBits: 1.5 }, /stopBits 1.5/],
      ["PL2303HX", { baudRate: 7e6 }, /nearest rate is 6000000/],
      ["PL2303GC", { baudRate: 13e6 }, /nearest rate is 12000000/],
    ]
  ) {
    const states: string[] = [];
    await using fixture = await attached(CHIPS[name](watching(states)));
    await assert.rejects(openSerial(fixture.device, coding), { code: "invalid", message });
    assert.deepEqual(states, []);
    await using port = await openSerial(fixture.device, { baudRate: 2400 });
    await assert.rejects(port.setLineCoding(coding), { code: "invalid", message });
    assert.equal(port.lineCoding.baudRate, 2400);
  }
});

Deno.test("any rate is either made within 3%, or refused in favour of one that is", async () => {
  for (const name of ["FT232R", "FT2232H", "CP2102", "CP2102N", "CH340", "PL2303HX", "PL2303HXD", "PL2303TA"]) {
    await using fixture = await opened(CHIPS[name]());
    for (let exact = 1; exact < 5e7; exact *= 1.31) {
      let baudRate = Math.round(exact);
      await fixture.port.setLineCoding({ baudRate }).catch((error) => {
        const offered = Number(error.message.match(/nearest rate is (\d+)/)[1]);
        assert(Math.abs(offered - baudRate) > baudRate * 0.029, error.message);
        return fixture.port.setLineCoding({ baudRate: baudRate = offered });
      });
      const made = fixture.line.settings.baudRate;
      assert(Math.abs(made - baudRate) <= baudRate * 0.03 + 0.5, `${name} made ${made} for ${baudRate}`);
    }
  }
});

Deno.test("a UART is not sent the coding that it has, since that can lose bytes, but firmware is", async () => {
  for (const [virtual, expected] of [[CHIPS.PL2303HX(), 1], [serialDevice(), 2]]) {
    let count = 0;
    await using fixture = await opened(
      intercepting(virtual, ({ request }, pass) => (count += +(request === 0x20), pass())),
    );
    await fixture.port.setLineCoding(BAUD);
    assert.equal(count, expected);
  }
});

Deno.test("drain and close wait until the chip's own buffer is empty", async () => {
  for (const [name, request, at, busy] of [["FT232R", 5, 1, 0], ["CP2102", 0x10, 12, 7]]) {
    let [isSending, asked] = [true, 0];
    await using fixture = await opened(
      intercepting(CHIPS[name](silent), (given, pass) => {
        const answer = pass();
        if (given.request === request && answer && isSending) [answer[at], asked] = [busy, asked + 1];
        return answer;
      }),
      { baudRate: 300 },
    );
    await fixture.port.writable.getWriter().write(bytes("slow"));
    const waits = [fixture.port.drain(), fixture.port.close()];
    await until(() => asked > 6, "the chip to be asked again");
    assert(await isPending(Promise.race(waits)) && fixture.line.signals.dataTerminalReady);
    isSending = false;
    await Promise.all(waits);
  }
});

Deno.test("a drain fails if flow control holds the data until the device leaves or the port closes", async () => {
  for (const end of [({ server }) => server.unplug("1-1"), ({ port }) => port.close({ timeout: 1 }).catch(() => {})]) {
    let asked = 0;
    const busy = ({ request }, pass) => request === 5 ? (asked++, Uint8Array.of(1, 0)) : pass();
    await using fixture = await attached(intercepting(CHIPS.FT232R(), busy));
    const port = await openSerial(fixture.device, { baudRate: 3e6, flowControl: "hardware" });
    await port.writable.getWriter().write(bytes("x"));
    const draining = assert.rejects(port.drain(), UsbipError);
    await until(() => asked > 1, "the chip to be asked again");
    await Promise.all([end({ ...fixture, port }), draining]);
    await port.close().catch(() => {});
  }
});

Deno.test("the input lines cannot be read once the device has left or is closed", async () => {
  for (const make of [serialDevice, CHIPS.PL2303HX, CHIPS.FT232R]) {
    for (const end of [({ server }) => server.unplug("1-1"), ({ device }) => device.close()]) {
      await using fixture = await opened(make());
      await end(fixture);
      await fixture.device.closed;
      await assert.rejects(fixture.port.getSignals(), make === serialDevice ? TransferError : UsbipError);
    }
  }
});

Deno.test("a chip that says for ever that it is sending does not keep the port from closing", async () => {
  const busy = ({ request }, pass) => request === 5 ? Uint8Array.of(1, 0) : pass();
  await using fixture = await opened(intercepting(CHIPS.FT232R(silent), busy), { baudRate: 115_200 });
  await fixture.port.writable.getWriter().write(bytes("sent"));
  await fixture.port.close();
  assert.equal(fixture.line.signals.dataTerminalReady, false);
});

Deno.test("a chip that cannot be asked is given the time that its data takes", async () => {
  await using fixture = await attached(CHIPS.CH340(silent));
  const port = await openSerial(fixture.device, { baudRate: 50 });
  const writer = port.writable.getWriter();
  await writer.write(noise(100));
  await writer.close();
  await assert.rejects(port.drain({ timeout: 30 }), { code: "timeout" });
  await assert.rejects(port.close({ timeout: 0 }), /still unsent/);
});

Deno.test("purging the input drops what the chip holds, and purging the output does not", async () => {
  for (const name of ["FT232R", "CP2102", "PL2303HX", "PL2303GC"]) {
    await using fixture = await opened(CHIPS[name](silent));
    const { port, line } = fixture;
    for (const [direction, expected] of [["output", "oldnew"], ["input", "new"]]) {
      await port.readable.cancel();
      await line.send(bytes("old"));
      await port.purge(direction);
      await line.send(bytes("new"));
      assert.equal(await transcript(port, "new"), expected, name);
    }
  }
});

Deno.test("an idle FTDI's status packets reach no reader, and stop with the port", async () => {
  const virtual = CHIPS.FT232R();
  const input = virtual.interfaces[0].endpoints[0];
  const { read } = input;
  let packets = 0;
  input.read = (...args) => read(...args).finally(() => packets++);
  await using fixture = await opened(virtual);
  const reading = fixture.port.readable.getReader().read();
  await until(() => packets > 5, "status packets");
  await fixture.port.close();
  const before = packets;
  assert.equal((await reading).done, true);
  await fence(fixture.device);
  assert.equal(packets, before);
});

Deno.test("the chips that lack something say so, and do the rest", async () => {
  const answering = (virtual, request: number, value: number, answer) =>
    intercepting(virtual, (given, pass) => given.request === request && given.value === value ? answer() : pass());
  const stall = () => Promise.reject(new Stall());
  for (
    const [virtual, options, refused, message] of [
      [CHIPS.CP2105(), { port: 1 }, (port) => port.setSignals({ break: true }), /second port cannot send a break/],
      [answering(CHIPS.CH340(), 0x95, 5, stall), {}, (port) => port.setSignals({ break: true }), /cannot send a break/],
      [CHIPS.CH340({ version: 0x27 }), {}, (port) => port.setLineCoding({ ...BAUD, parity: "odd" }), /version 0x27/],
      [
        answering(CHIPS.CP2102N(), 0xff, 0x10, () => Uint8Array.of(1, 0, 4)),
        {},
        (port) => port.setFlowControl("hardware"),
        /firmware 1.0.4/,
      ],
    ]
  ) {
    await using fixture = await opened(virtual, options);
    await assert.rejects(refused(fixture.port), { code: "invalid", message });
    await fixture.port.writable.getWriter().write(bytes("hi"));
    assert.equal(text(await take(fixture.port.readable, 2)), "hi");
  }
});

Deno.test("a CP2102 clone, which takes the request for events and sends none, keeps its data whole", async () => {
  const clone = intercepting(CHIPS.CP2102(), ({ request, value }, pass) => {
    if (request !== 0x15) return value === 0x370b ? Uint8Array.of(2) : pass();
  });
  await using fixture = await opened(clone, { parity: "odd", failOnLineError: true });
  const data = Uint8Array.of(0xec, 0, 0xec, 2, 4, 1);
  await fixture.port.writable.getWriter().write(data);
  assert.deepEqual(await take(fixture.port.readable, 1), data);
});

Deno.test("variants that differ only in their divisors get their own", async () => {
  const limited = stallingWhen(CHIPS.CH340(), ({ value }) => value === 5);
  const saysItIsA = { ...CHIPS.FT232B(), deviceVersion: 0x0200 };
  for (
    const [virtual, baudRate, made] of [
      [CHIPS.CH340(), 14_600, 14_563],
      [limited, 14_600, 14_706],
      [saysItIsA, 183_206, 181_818],
      [{ ...CHIPS.FT232B(), deviceVersion: 0x0200, serialNumber: undefined }, 183_206, 183_206],
    ]
  ) {
    await using fixture = await opened(virtual, { baudRate });
    assert.equal(fixture.line.settings.baudRate, made);
  }
});

Deno.test("flow control that the last user left on is turned off, and a closed CP210x is disabled", async () => {
  for (const name of FAMILIES) {
    await using fixture = await attached(CHIPS[name]());
    await openSerial(fixture.device, { ...BAUD, flowControl: "hardware" });
    await fixture.device.close();
    await using device = await attach(fixture.server.address, "1-1", { wait: true });
    const port = await openSerial(device, BAUD);
    assert.equal(fixture.virtual.lines[0].settings.flowControl, "none", name);
    await port.close();
    if (name === "CP2102") await assert.rejects(device.write(1, bytes("x"), { timeout: 10 }), failedAs("timeout"));
  }
});

Deno.test("after a coding that failed halfway, the old one is sent again", async () => {
  const refusing = ({ request, value }) => request === 3 && value >> 8 === 5;
  await using fixture = await opened(stallingWhen(CHIPS.CP2102(), refusing));
  await assert.rejects(fixture.port.setLineCoding({ baudRate: 1200, dataBits: 5 }), failedAs("stall"));
  await fixture.port.setLineCoding(BAUD);
  assert.equal(fixture.line.settings.baudRate, BAUD.baudRate);
});

Deno.test("an empty answer is not taken for the input lines", async () => {
  const empty = ({ value }, pass) => value === 0x0706 ? new Uint8Array() : pass();
  await using fixture = await opened(intercepting(CHIPS.CH340(), empty));
  await assert.rejects(fixture.port.getSignals(), { code: "protocol", message: /empty answer to request 0x95/ });
});
