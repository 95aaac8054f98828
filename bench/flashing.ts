// Real flashing tools on a raw bridge, in turn with the same model of a board on a bare socket. No baud rate slows
// either, so all the difference is the bridge's.
import { ch34xDevice, cp210xDevice, ftdiDevice, serve } from "../src/testing/mod.ts";
import { bareSocket, flashAndCompare, type Tool, TOOLS } from "../tests/boards/tools.ts";
import { rawClient, runningBridge } from "../tests/support/bridge.ts";
import { delayProxy } from "./delay_proxy.ts";
import { figure, heading, inTurn, median, ratio, row, summary } from "./report.ts";

const ADAPTERS = { "CP210x": cp210xDevice, "CH34x": ch34xDevice, "FTDI, 1 ms timer": ftdiDevice };
const EXCHANGES = 40;

type Adapter = typeof ADAPTERS[keyof typeof ADAPTERS];

export async function flashing(rounds: number): Promise<void> {
  heading("Tool", "Bare socket, ms", ...Object.keys(ADAPTERS));
  for (const name of ["esptool over socket://", "avrdude", "stm32flash"] as const) {
    const tool = TOOLS[name];
    const [bare, ...bridged] = await inTurn(rounds, [
      async () => {
        await using socket = await bareSocket(tool);
        return await flashAndCompare(tool, socket.port, socket.flash);
      },
      ...Object.values(ADAPTERS).map((adapter) => () => throughBridge(tool, adapter)),
    ]);
    row(`${name}, ${tool.size >> 10} KiB`, summary(bare), ...bridged.map((times) => ratio(times, bare)));
  }

  heading("An exchange through a raw bridge", "Median, ms");
  row("CP210x, round trip of 50 ms", figure(await exchangeTime(cp210xDevice, "", 25)));
  row("FTDI, on loopback", figure(await exchangeTime(ftdiDevice, "", 0)));
  row("FTDI with `--latency-timer 1`", figure(await exchangeTime(ftdiDevice, "--latency-timer 1", 0)));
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
