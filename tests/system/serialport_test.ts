// The packed binding under Node, with npm's own serialport and modbus-serial as they are, and against their types.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { cp210xDevice, serve } from "../../src/testing/mod.ts";
import { succeed } from "../support/processes.ts";
import { NODE_22, projectWithTarball, tsc } from "../support/runtimes.ts";

const PACKAGES = [
  "modbus-serial@8.0.25",
  "serialport@13.0.0",
  "@serialport/bindings-interface@1.2.2",
  "@types/node@22.20.8",
];

const PROGRAM = `
  import { createBinding } from "@usbip/client/serialport";
  import { SerialPortStream } from "@serialport/stream";
  import ModbusRTU from "modbus-serial";
  import { once } from "node:events";

  const binding = createBinding(process.argv[2]);
  const [{ path }] = await binding.list();
  const client = new ModbusRTU();
  await client.connectRTUBuffered(path, { baudRate: 19200, parity: "even", binding });
  client.setID(7);
  await client.writeRegister(2, 0xbeef);
  console.log((await client.readHoldingRegisters(1, 2)).data.join());
  await new Promise((resolve) => client.close(resolve));

  const port = new SerialPortStream({ binding, path, baudRate: 9600 }).resume();
  port.write("unplug");
  console.log((await once(port, "close"))[0].disconnected);`;

const TYPED = `
  import type { BindingInterface } from "@serialport/bindings-interface";
  import { createBinding } from "@usbip/client/serialport";
  import { SerialPort } from "serialport";
  import { SerialPortStream } from "@serialport/stream";

  export const binding: BindingInterface = createBinding("pi.local");
  export const stream = new SerialPortStream({ binding: createBinding("pi.local"), path: "1-1", baudRate: 9600 });
  // @ts-expect-error: the types are real ones.
  export const wrong: SerialPort = createBinding("pi.local");`;

function withCrc(...bytes: number[]): Uint8Array {
  let crc = 0xffff;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xa001 : 0);
  }
  return Uint8Array.of(...bytes, crc & 0xff, crc >> 8);
}

Deno.test("modbus-serial and the stream run on the binding under Node, and it fits the interface's types", async () => {
  const registers = [10, 11, 12];
  let unplugging;
  /** A Modbus RTU server with two functions: read holding registers (3), and write one (6). */
  const board = (line) => ({
    onData(data: Uint8Array) {
      const frame = Buffer.from(data);
      if (frame.toString() === "unplug") return void setTimeout(() => unplugging = server.unplug("1-1"));
      if (line.settings.parity !== "even" || !frame.equals(withCrc(...frame.subarray(0, -2)))) return;
      const [address, value] = [frame.readUInt16BE(2), frame.readUInt16BE(4)];
      if (frame[1] === 6) registers[address] = value;
      const words = registers.slice(address, address + value).flatMap((word) => [word >> 8, word & 0xff]);
      return line.send(frame[1] === 6 ? frame : withCrc(frame[0], 3, words.length, ...words));
    },
  });
  await using server = serve([cp210xDevice({ board })]);
  using project = await projectWithTarball(...PACKAGES);
  Deno.writeTextFileSync(`${project.path}/main.js`, PROGRAM);
  const [node] = await NODE_22.command();
  assert.equal(await succeed(node, ["main.js", server.address], { cwd: project.path }), "11,48879\ntrue\n");
  await unplugging;

  // The interface's package has types only for CommonJS.
  Deno.writeTextFileSync(`${project.path}/typed.cts`, TYPED);
  const compilerOptions = { strict: true, noEmit: true, module: "nodenext", target: "es2022", types: ["node"] };
  await tsc(project.path, { compilerOptions, files: ["typed.cts"] });
});
