// Real flashing tools on a raw bridge, in turn with the same model of a board on a bare socket. Each is measured with
// bytes that take their time on the serial line, and with bytes that take none, which leaves only the overhead.
import { ch34xDevice, cp210xDevice, ftdiDevice, type SerialLine, serve } from "../src/testing/mod.ts";
import type { EspBoard } from "../tests/boards/esp_board.ts";
import { bareSocket, flashAndCompare, type Tool, TOOLS } from "../tests/boards/tools.ts";
import { rawClient, runningBridge } from "../tests/support/bridge.ts";
import { delayProxy } from "./delay_proxy.ts";
import { figure, heading, inTurn, median, ratio, row, summary } from "./report.ts";

const ADAPTERS = { "CP210x": cp210xDevice, "CH34x": ch34xDevice, "FTDI, 1 ms timer": ftdiDevice };
const BAUD_RATES = [["esptool over socket://", 921_600], ["avrdude", 115_200], ["stm32flash", 115_200]] as const;
const BITS_PER_BYTE = 10;
const EXCHANGES = 40;

type Adapter = typeof ADAPTERS[keyof typeof ADAPTERS];

export async function flashing(rounds: number): Promise<void> {
  heading("Tool", "Baud rate", "Bare socket, ms", ...Object.keys(ADAPTERS));
  for (const [name, baudRate] of [...BAUD_RATES, ...BAUD_RATES.map(([name]) => [name, Infinity] as const)]) {
    const tool = paced(TOOLS[name], baudRate);
    const [bare, ...bridged] = await inTurn(rounds, [
      async () => {
        await using socket = await bareSocket(tool);
        return await flashAndCompare(tool, socket.port, socket.flash);
      },
      ...Object.values(ADAPTERS).map((adapter) => () => throughBridge(tool, adapter)),
    ]);
    const pace = baudRate === Infinity ? "No limit" : baudRate.toLocaleString("en");
    row(`${name}, ${tool.size >> 10} KiB`, pace, summary(bare), ...bridged.map((times) => ratio(times, bare)));
  }

  heading("An exchange through a raw bridge", "Median, ms");
  row("CP210x, round trip of 50 ms", figure(await exchangeTime(cp210xDevice, "", 25)));
  row("FTDI, on loopback", figure(await exchangeTime(ftdiDevice, "", 0)));
  row("FTDI with `--latency-timer 1`", figure(await exchangeTime(ftdiDevice, "--latency-timer 1", 0)));
}

/** The same tool, with a board whose bytes take as long as on a line of `baudRate`. */
function paced(tool: Tool, baudRate: number): Tool {
  const cell = new Int32Array(new SharedArrayBuffer(4));
  // A timer is too coarse for single bytes, so this blocks.
  const cross = ({ length }: Uint8Array): unknown => Atomics.wait(cell, 0, 0, 1000 * BITS_PER_BYTE * length / baudRate);
  class Board extends (tool.Board as typeof EspBoard) {
    constructor(line: SerialLine) {
      super({
        get settings() {
          return line.settings;
        },
        send: (data) => (cross(data), line.send(data)),
        sendNow: (data) => (cross(data), line.sendNow(data)),
      } as SerialLine);
    }

    override onData(data: Uint8Array): void {
      cross(data);
      super.onData(data);
    }
  }
  return baudRate === Infinity ? tool : { ...tool, Board } as Tool;
}

async function throughBridge(tool: Tool, adapter: Adapter): Promise<number> {
  let board: InstanceType<Tool["Board"]>;
  await using server = serve([adapter({ board: (line) => board = new tool.Board(line) })]);
  await using bridge = await runningBridge(server.address, `1-1 --latency-timer 1 ${tool.bridge}`);
  return await flashAndCompare(tool, bridge.port, () => board.flash);
}

async function exchangeTime(adapter: Adapter, options: string, delay: number): Promise<number> {
  await using server = serve([adapter()]);
  using link = await delayProxy(server.port, delay);
  await using bridge = await runningBridge(link.address, `1-1 --raw ${options}`);
  using client = await rawClient(bridge.port);
  const [times] = await inTurn(EXCHANGES, [async () => {
    const start = performance.now();
    await client.send("ping");
    await client.expect("ping");
    return performance.now() - start;
  }]);
  return median(times);
}
