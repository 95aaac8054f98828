// An STM32F103 whose BOOT0 pin is tied high, as far as stm32flash sees it. The protocol is in ST's AN3155.
import { Buffer } from "node:buffer";
import type { SerialLine } from "../../src/testing/mod.ts";
import { Bootloader, type Program } from "./bootloader.ts";

const [START, ACK, NACK] = [0x7f, 0x79, 0x1f];
const [VERSION, FLASH_START, PAGE_SIZE] = [0x22, 0x0800_0000, 1024];
const COMMANDS = [0x00, 0x01, 0x02, 0x11, 0x21, 0x31, 0x43, 0x63, 0x73, 0x82, 0x92];
const xor = (...bytes: number[]) => bytes.reduce((sum, byte) => sum ^ byte);

export class Stm32Board extends Bootloader {
  readonly flash = new Uint8Array(128 << 10);

  constructor(line: SerialLine) {
    super(line, { baudRate: 115200, parity: "even" });
  }

  protected *start(): Program {
    while ((yield 1)[0] !== START);
    this.send(ACK);
    while (true) {
      const [command, complement] = yield 2;
      if (xor(command, complement) !== 0xff) this.send(NACK);
      else if (command === 0x00) this.send(ACK, COMMANDS.length, VERSION, ...COMMANDS, ACK);
      else if (command === 0x01) this.send(ACK, VERSION, 0, 0, ACK);
      else if (command === 0x02) this.send(ACK, 1, 0x04, 0x10, ACK);
      else if (command === 0x11 || command === 0x31) yield* this.#readOrWrite(command === 0x31);
      else if (command === 0x43) yield* this.#erase();
      else this.send(NACK);
    }
  }

  *#readOrWrite(writes: boolean): Program {
    this.send(ACK);
    const address = yield 5;
    if (xor(...address) !== 0) return this.send(NACK);
    this.send(ACK);
    const at = Buffer.from(address).readUInt32BE() - FLASH_START;
    const [last] = yield 1;
    const rest = yield writes ? last + 2 : 1;
    if (xor(last, ...rest) !== (writes ? 0 : 0xff)) return this.send(NACK);
    // Writing only clears bits.
    if (writes) rest.subarray(0, -1).forEach((byte, i) => this.flash[at + i] &= byte);
    this.send(ACK, ...writes ? [] : this.flash.subarray(at, at + last + 1));
  }

  *#erase(): Program {
    this.send(ACK);
    const [last] = yield 1;
    const pages = (yield last === 0xff ? 1 : last + 2).subarray(0, -1);
    if (last === 0xff) this.flash.fill(0xff);
    for (const page of pages) this.flash.fill(0xff, page * PAGE_SIZE, (page + 1) * PAGE_SIZE);
    this.send(ACK);
  }
}
