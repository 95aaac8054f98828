// deno task lab: exports a model of each device that the recipes and the tutorial use, on localhost, until Ctrl-C.
import { virtualBoard } from "../../examples/virtual_board.ts";
import {
  cp210xDevice,
  diskDevice,
  ftdiDevice,
  loopbackDevice,
  serialDevice,
  serve,
  VirtualMedium,
} from "../../src/testing/mod.ts";
import { ArduinoBoard } from "./arduino_board.ts";
import { EspBoard } from "./esp_board.ts";
import { Stm32Board } from "./stm32_board.ts";

export function virtualLab() {
  const models = { card: new VirtualMedium({ blockCount: 2 ** 24 }), pico: new VirtualMedium() };
  const boards: Record<string, { flash: Uint8Array }> = {};
  const devices = [
    { ...virtualBoard(), product: "A board that tells its version" },
    cp210xDevice({ product: "ESP32", board: (line) => boards.esp = new EspBoard(line) }),
    serialDevice({
      vendorId: 0x2341,
      productId: 0x0043,
      product: "Arduino Uno",
      board: (line) => boards.uno = new ArduinoBoard(line),
    }),
    ftdiDevice({ product: "STM32F103", board: (line) => boards.stm32 = new Stm32Board(line) }),
    diskDevice({ vendorId: 0x2e8a, productId: 0x0003, product: "UF2 drive", slots: [models.pico] }),
    diskDevice({ vendorId: 0x05e3, productId: 0x0749, product: "Card reader", slots: [models.card] }),
    loopbackDevice(),
  ];
  return { devices, boards, ...models };
}

if (import.meta.main) {
  const server = serve(virtualLab().devices, { port: 3240 });
  console.log(`Exporting virtual boards on ${server.address}. See them with: usbip-client list localhost --long`);
}
