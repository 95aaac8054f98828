import { Buffer } from "node:buffer";
import { serialDevice } from "../../src/testing/devices/serial.ts";
import { writeAll } from "../../src/transport/transport.ts";
import { running } from "./processes.ts";

/** `usbip-client bridge` on a free port of loopback. */
export async function runningBridge(address: string, rest = "1-1") {
  const bridge = running(`bridge ${address} ${rest} --listen 0 --json`);
  const { url } = JSON.parse(await bridge.expect(/\n/));
  return { ...bridge, url, port: Number(new URL(url).port) };
}

/** A board that echoes, and logs what reaches it: data as text, and `9600 8 none 1` or `DTR RTS break` for a change. */
export function loggingBoard(
  make = serialDevice,
  { onData }: { onData?(data: Uint8Array, signal: AbortSignal): unknown } = {},
) {
  const log: string[] = [];
  const device = make({
    board: (line) => ({
      async onData(data, signal) {
        await (onData ?? line.send.bind(line))(data, signal);
        log.push(Buffer.from(data).toString("latin1"));
      },
      onSettings: ({ baudRate, dataBits, parity, stopBits }) =>
        log.push(`${baudRate} ${dataBits} ${parity} ${stopBits}`),
      onSignals({ dataTerminalReady, requestToSend, break: isBreak }) {
        log.push(
          [dataTerminalReady && "DTR", requestToSend && "RTS", isBreak && "break"].filter(Boolean).join(" ") || "low",
        );
        line.setSignals({ dataSetReady: dataTerminalReady, clearToSend: requestToSend });
      },
    }),
  });
  return { device, log, line: device.lines[0] };
}

/** A request of RFC 2217, or with 100 added to its code an answer, as Latin-1 text. */
export function comPort(code: number, ...value: number[]): string {
  return `\xff\xfa\x2c${String.fromCharCode(code, ...value).replaceAll("\xff", "\xff\xff")}\xff\xf0`;
}

/** A client of the bridge that sends and gets bytes as Latin-1 text. */
export async function rawClient(port: number) {
  const connection = await Deno.connect({ hostname: "127.0.0.1", port });
  const buffer = new Uint8Array(1 << 16);
  let seen = "";
  const more = async () => {
    const count = await connection.read(buffer);
    seen += Buffer.from(buffer.subarray(0, count ?? 0)).toString("latin1");
    return count !== null;
  };
  return {
    connection,
    send: (text: string) => writeAll(connection, Buffer.from(text, "latin1")),
    /** Gives what came between the last match and this one. */
    async expect(text: string) {
      while (!seen.includes(text)) if (!await more()) throw new Error(`No ${JSON.stringify([text, seen.slice(-200)])}`);
      const before = seen.slice(0, seen.indexOf(text));
      seen = seen.slice(before.length + text.length);
      return before;
    },
    async rest() {
      while (await more());
      return seen;
    },
    [Symbol.dispose]: () => connection[Symbol.dispose](),
  };
}
