// An Arduino Uno, as far as avrdude sees it: the part of STK500 version 1 that its bootloader speaks.
import type { SerialLine } from "../../src/testing/mod.ts";
import { Bootloader, type Program } from "./bootloader.ts";

const [IN_SYNC, OK, END] = [0x14, 0x10, 0x20];
const SIGNATURE = [0x1e, 0x95, 0x0f];
/** By command, the bytes that follow it before END or a page's data. */
const OPERAND_SIZES: Record<number, number> = { 0x41: 1, 0x42: 20, 0x45: 5, 0x55: 2, 0x56: 4, 0x64: 3, 0x74: 3 };

export class ArduinoBoard extends Bootloader {
  readonly flash = new Uint8Array(32 << 10).fill(0xff);

  constructor(line: SerialLine) {
    super(line, { baudRate: 115200, parity: "none" });
  }

  protected *start(): Program {
    for (let address = 0;;) {
      const [command] = yield 1;
      const operands = yield OPERAND_SIZES[command] ?? 0;
      const length = operands[0] << 8 | operands[1];
      const page = yield command === 0x64 ? length : 0;
      // Out of step, the real one lets its watchdog start the application.
      if ((yield 1)[0] !== END) return;
      let answer: Iterable<number> = [];
      if (command === 0x41) answer = [4]; // GET_PARAMETER
      if (command === 0x55) address = 2 * (operands[1] << 8 | operands[0]); // LOAD_ADDRESS
      if (command === 0x56) answer = [0]; // UNIVERSAL
      if (command === 0x64) this.flash.set(page, address); // PROG_PAGE
      if (command === 0x74) answer = this.flash.subarray(address, address + length); // READ_PAGE
      if (command === 0x75) answer = SIGNATURE; // READ_SIGN
      this.send(IN_SYNC, ...answer, OK);
      if (command === 0x51) return; // LEAVE_PROGMODE
    }
  }
}
