// The real flashing tools, each with the model of the board that it flashes.
import { Buffer } from "node:buffer";
import { type AddressInfo, createServer } from "node:net";
import type { SerialLine } from "../../src/testing/mod.ts";
import { noise } from "../support/data.ts";
import { running, scratchFolder, succeed } from "../support/processes.ts";
import { until } from "../support/waiting.ts";
import { ArduinoBoard } from "./arduino_board.ts";
import { EspBoard } from "./esp_board.ts";
import { Stm32Board } from "./stm32_board.ts";

const ESP_OFFSET = 0x10000;

const esptool = (scheme: string, ...options: string[]) => (port: number, file: string) =>
  succeed("esptool", ["--port", `${scheme}://127.0.0.1:${port}`, ...options, "write-flash", String(ESP_OFFSET), file]);

async function stm32flash(port: number, file: string): Promise<void> {
  const pty = `${file}.pty`;
  await using _socat = running([`pty,link=${pty},rawer`, `tcp:127.0.0.1:${port},nodelay`], "socat");
  await until(() => Deno.lstat(pty).catch(() => false), "socat's pty");
  // A pty has no parity. The bridge's own setting counts.
  await succeed("stm32flash", ["-m", "8n1", "-w", file, "-v", pty]);
}

/** `bridge` has the options that the tool needs of the bridge, and `offset` is where in the flash the image goes. */
export const TOOLS = {
  "esptool over rfc2217://": {
    Board: EspBoard,
    bridge: "",
    size: 256 << 10,
    offset: ESP_OFFSET,
    flash: esptool("rfc2217", "--baud", "921600"),
  },
  "esptool over socket://": {
    Board: EspBoard,
    bridge: "--raw --reset esp-loader",
    size: 256 << 10,
    offset: ESP_OFFSET,
    flash: esptool("socket"),
  },
  "avrdude": {
    Board: ArduinoBoard,
    bridge: "--raw",
    size: 30 << 10,
    offset: 0,
    flash: (port: number, file: string) =>
      succeed("avrdude", [
        "-c",
        "arduino",
        "-p",
        "m328p",
        "-P",
        `net:127.0.0.1:${port}`,
        "-D",
        "-U",
        `flash:w:${file}:r`,
      ]),
  },
  "stm32flash": { Board: Stm32Board, bridge: "--raw --parity even", size: 64 << 10, offset: 0, flash: stm32flash },
};

export type Tool = typeof TOOLS[keyof typeof TOOLS];

/** Flashes an image through the TCP `port`, and throws unless the board then holds it. Gives the milliseconds taken. */
export async function flashAndCompare(tool: Tool, port: number, flashOf: () => Uint8Array): Promise<number> {
  using folder = scratchFolder();
  const [file, image] = [`${folder.path}/image.bin`, noise(tool.size)];
  Deno.writeFileSync(file, image);
  const start = performance.now();
  await tool.flash(port, file);
  const time = performance.now() - start;
  const written = flashOf().subarray(tool.offset, tool.offset + image.length);
  if (Buffer.compare(written, image) !== 0) throw new Error("The flash differs from the image.");
  return time;
}

/** The tool's board, in its bootloader, at the far end of a plain socket. */
export function boardOn(tool: Tool, write: (data: Uint8Array) => unknown) {
  const settings = { baudRate: 115200, dataBits: 8, parity: tool.bridge.includes("--parity even") ? "even" : "none" };
  let isUp = false;
  const send = (data: Uint8Array) => isUp && write(data);
  const board = new tool.Board({ settings, send, sendNow: send } as unknown as SerialLine);
  board.onSignals({ dataTerminalReady: false, requestToSend: true, break: false });
  board.onSignals({ dataTerminalReady: true, requestToSend: false, break: false });
  isUp = true;
  return board;
}

/** A TCP port with the tool's board behind it and no USB at all: the yardstick for the bridge. */
export async function bareSocket(tool: Tool) {
  let board: ReturnType<typeof boardOn>;
  const server = createServer({ noDelay: true }, (socket) => {
    board = boardOn(tool, (data) => socket.write(data));
    socket.on("data", (data: Buffer) => board.onData(data)).on("error", () => {});
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  return {
    port: (server.address() as AddressInfo).port,
    flash: () => board.flash,
    [Symbol.asyncDispose]: () => new Promise<void>((resolve) => server.close(() => resolve())),
  };
}
