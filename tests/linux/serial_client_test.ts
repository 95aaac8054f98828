// Linux's own serial drivers judge the virtual chips, and what our drivers do to them.
import assert from "node:assert/strict";
import { openSerial } from "../../src/drivers/serial/mod.ts";
import { serialDevice, serve, Stall } from "../../src/testing/mod.ts";
import { acm, attached, BAUD, CHIPS, composite, opened, union } from "../drivers/serial/fixture.ts";
import { bytes, noise, text } from "../support/data.ts";
import { freePorts, until } from "../support/waiting.ts";
import { LinuxClient } from "./linux_client.ts";
import { GET_SIGNALS, installIoctl, setLine, setSignals, SIGNAL_BITS } from "./tty.ts";

const STEPS = [
  { baudRate: 115_200 },
  { dataTerminalReady: false, requestToSend: true },
  { baudRate: 300, dataBits: 7, parity: "even", stopBits: 2 },
  { dataTerminalReady: true, requestToSend: false },
  { baudRate: 2400, parity: "odd" },
  { break: true },
  { break: false },
  { dataTerminalReady: true, requestToSend: true },
  { baudRate: 9600, dataBits: 5, parity: "mark", stopBits: 2 },
  { baudRate: 31_250, dataBits: 6 },
  { baudRate: 74_880, parity: "space" },
  { baudRate: 250_000, flowControl: "hardware" },
  { baudRate: 921_600 },
  { baudRate: 2_000_000 },
  { baudRate: 3_000_000 },
  { baudRate: 12_000_000 },
];

const [serverPort] = freePorts(1);
let linux: LinuxClient;
Deno.test.beforeAll(async () => await installIoctl(linux = await LinuxClient.boot(serverPort)));
Deno.test.afterAll(() => linux?.stop());

/** Gives Linux a device, and runs `script` with the device's last port open. */
async function underLinux(virtual, script: string, node = lastNodeOf(virtual)): Promise<string> {
  await using _server = serve([virtual], { port: serverPort });
  try {
    await linux.attach("1-1", node);
    return await linux.shell(`exec 3<>${node}; ${script}; exec 3>&-`);
  } finally {
    await linux.detachAll();
  }
}

const lastNodeOf = ({ vendorId, lines }) => vendorId === 0x1209 ? "/dev/ttyACM0" : `/dev/ttyUSB${lines.length - 1}`;

/** A chip whose board notes the chip's state at each byte that it gets. */
function recording(make) {
  const states = [];
  const board = (line) => {
    line.setSignals({ clearToSend: true });
    return { onData: (data) => data.forEach(() => states.push({ ...line.settings, ...line.signals })) };
  };
  return { states, virtual: make({ board }) };
}

/** Gives the steps that we take, and the state that each leaves. */
async function ours(name: string, make) {
  const { states, virtual } = recording(make);
  await using fixture = await attached(virtual);
  await using port = await openSerial(fixture.device, { ...BAUD, port: virtual.lines.length - 1 });
  const writer = port.writable.getWriter();
  const steps = [];
  for (const step of STEPS) {
    // Linux has no flow control for the CH34x before 6.14.
    if (step.flowControl && name === "CH340") continue;
    try {
      if (step.baudRate) await port.setFlowControl(step.flowControl ?? "none").then(() => port.setLineCoding(step));
      else await port.setSignals(step);
    } catch (error) {
      if (error.code === "invalid") continue;
      throw error;
    }
    steps.push(step);
    await writer.write(bytes("x"));
    await port.drain();
  }
  return { steps, states };
}

for (const [name, make] of Object.entries({ ...CHIPS, "CDC-ACM": serialDevice })) {
  Deno.test(`Linux and we leave the ${name} in the same states`, async () => {
    const { steps, states } = await ours(name, make);
    // The CP2105's second port can do the least.
    assert(steps.length >= 8, `Only ${steps.length} steps were taken.`);
    const theirs = recording(make);
    // The settings are made twice, since only that waits for the byte before the lines change.
    let coding;
    const script = steps.map((step) =>
      `${step.baudRate ? setLine(coding = step) : `${setLine(coding)}; ${setSignals(step)}`}; printf x >&3`
    );
    assert.equal(await underLinux(theirs.virtual, script.join("; ")), "");
    assert.deepEqual(states, theirs.states);
    for (const [n, { baudRate, dataBits = 8, parity = "none" }] of steps.entries()) {
      if (!baudRate) continue;
      assert(Math.abs(states[n].baudRate / baudRate - 1) <= 0.03, `${states[n].baudRate} for ${baudRate}`);
      assert.partialDeepStrictEqual(states[n], { dataBits, parity });
    }
  });
}

for (const name of ["FT232R", "FT2232H", "CP2102", "CH340", "PL2303HX"]) {
  Deno.test(`Linux reads the ${name}'s data and its reports`, async () => {
    const data = noise(4000).map((byte) => byte === 0xff ? 0xec : byte);
    const lines = Object.keys(SIGNAL_BITS);
    let echoed = 0;
    const board = (line) => ({
      async onData(given) {
        const command = text(given);
        if (command === "d") return line.send(data);
        if (command === "p") return sendBadCharacter(line);
        line.setSignals(Object.fromEntries(lines.map((name, n) => [name, `${n}` === command])));
        await until(() => !line.hasNews || name === "CP2102", "the report to be read");
        await line.send(bytes(`${echoed++}`));
      },
    });
    async function sendBadCharacter(line) {
      // A PL2303 reports before the character, and the others with it.
      if (name === "PL2303HX") await until((line.fault("parity"), () => !line.hasNews), "the report to be read");
      line.sendNow(bytes("?"));
      if (name !== "PL2303HX") line.fault("parity");
    }
    // Linux does not read the CH340's errors.
    const marksErrors = name !== "CH340";
    const said = await underLinux(
      CHIPS[name]({ board }),
      [
        setLine({ baudRate: 115_200, parity: "even", marksErrors: true }),
        `printf d >&3; head -c ${data.length} <&3 | od -An -v -tx1 | tr -d ' \\n'`,
        ...lines.map((_, n) => `printf ${n} >&3; head -c 1 <&3 >/dev/null; ${GET_SIGNALS}`),
        ...marksErrors ? ["printf p >&3; head -c 3 <&3 | od -An -tx1"] : [],
      ].join("; "),
    );
    const [received, ...rest] = said.trim().split(/\s+/);
    assert.equal(received, data.toHex());
    assert.deepEqual(rest.slice(0, 4).map((bits) => bits & 0x1e0), Object.values(SIGNAL_BITS));
    assert.deepEqual(rest.slice(4), marksErrors ? ["ff", "00", "3f"] : []);
  });
}

Deno.test("Linux and we reach the same endpoints of ACM ports that are back to front, and stall", async () => {
  const make = () => {
    const ports = [0, 2].map((n) => acm(n + 1, [Uint8Array.of(4, 0x24, 2, 2), union(n, n + 1)]));
    const virtual = composite(ports.flatMap(({ data, control }) => [data, control]));
    virtual.control = () => Promise.reject(new Stall());
    return { virtual, written: () => ports.map(({ written }) => written.map(text)) };
  };
  const [theirs, ours] = [make(), make()];
  await underLinux(theirs.virtual, "printf 0 >/dev/ttyACM0; printf 1 >&3", "/dev/ttyACM1");
  for (const port of [0, 1]) {
    await using fixture = await opened(ours.virtual, { port });
    await fixture.port.writable.getWriter().write(bytes(`${port}`));
  }
  assert.deepEqual([theirs.written(), ours.written()], [[["0"], ["1"]], [["0"], ["1"]]]);
});
