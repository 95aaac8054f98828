import assert from "node:assert/strict";
import { cp210xDevice } from "../../../src/testing/mod.ts";
import { noise, take, text } from "../../support/data.ts";
import { loadEsptool } from "../../support/third_party.ts";
import { EspBoard, md5 } from "../../boards/esp_board.ts";
import { found, USUAL } from "./fixture.ts";

const { ESPLoader, Transport } = await loadEsptool();

async function boardBehindCp210x() {
  let board!: EspBoard;
  const fixture = await found(cp210xDevice({ board: (line) => board = new EspBoard(line) }));
  return { ...fixture, board };
}

/** esptool-js allows 200 ms by the clock for some replies, which a busy machine may not keep to. */
function slowClock() {
  const now = Date.now;
  Date.now = () => now() / 10;
  return { [Symbol.dispose]: () => void (Date.now = now) };
}

Deno.test("esptool-js connects, changes the baud rate, and writes 1 MiB to the flash", async () => {
  await using fixture = await boardBehindCp210x();
  using _clock = slowClock();
  const { port, board } = fixture;
  const log: string[] = [];
  const terminal = { clean() {}, write: (line: string) => log.push(line), writeLine: (line: string) => log.push(line) };
  const transport = new Transport(port);
  const loader = new ESPLoader({ transport, baudrate: 921600, terminal });
  assert.match(await loader.main(), /^ESP32/);
  // esptool-js gets over a reset at the change of rate, by starting again at the old one.
  assert.deepEqual([board.boots, board.baudRate], [["download"], 921600], log.join("\n"));

  const [data, address] = [noise(1 << 20), 0x10000];
  await loader.writeFlash({
    fileArray: [{ data, address }],
    flashSize: "keep",
    flashMode: "keep",
    flashFreq: "keep",
    eraseAll: false,
    compress: false,
    calculateMD5Hash: (image) => loader.toHex(md5(image)),
  });
  await transport.disconnect();
  assert.deepEqual(board.flash.subarray(address, address + data.length), data);
  assert.deepEqual(board.boots, ["download"]);
});

Deno.test("the board enters download mode only from RTS alone to DTR alone, and a reopen does not reset it", async () => {
  await using fixture = await boardBehindCp210x();
  const { port, board } = fixture;
  await port.open(USUAL);
  await port.close();
  await port.open(USUAL);
  const steps = async (...states: string[]) => {
    for (const state of states) {
      await port.setSignals({ dataTerminalReady: state.includes("D"), requestToSend: state.includes("R") });
    }
    return board.boots.splice(0);
  };
  assert.deepEqual(await steps("D", ""), []);
  assert.deepEqual(await steps("R", "", "D"), ["application"]);
  assert.match(text(await take(port.readable!, 35)), /boot:0x13/);
  assert.deepEqual(await steps("R", "DR", "D"), ["application"]);
  assert.deepEqual(await steps("R", "D", ""), ["download"]);
});
