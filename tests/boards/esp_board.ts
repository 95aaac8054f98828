// An ESP32 board, as far as a flasher sees it: the reset circuit, the ROM's serial protocol, and 4 MiB of flash. It
// runs no code, and takes whatever program is loaded into its RAM for esptool's stub.
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { inflateSync } from "node:zlib";
import type { ChipSignals, SerialLine } from "../../src/testing/mod.ts";
import { bytes } from "../support/data.ts";

const [END, ESCAPE, ESCAPED_END, ESCAPED_ESCAPE] = [0xc0, 0xdb, 0xdc, 0xdd];
const [UNKNOWN_COMMAND, BAD_BLOCK] = [5, 7];
const ROM_BAUD_RATE = 115200;
const [SPI_COMMAND, SPI_DATA, FLASH_ID] = [0x3ff42000, 0x3ff42080, 0x1640ef];
/** The chip's magic number, and the UART's divisor for a 40 MHz crystal. */
const REGISTERS = [[0x40001000, 0x00f01d83], [0x3ff40014, 347]] as const;

export class EspBoard {
  readonly flash = new Uint8Array(4 << 20);
  /** How it has started, each time. */
  readonly boots: ("application" | "download")[] = [];
  baudRate = ROM_BAUD_RATE;
  readonly #line: SerialLine;
  readonly #registers = new Map<number, number>(REGISTERS);
  #mode: "reset" | "application" | "download" | "stub" = "application";
  #frame: number[] = [];
  #packed = { blocks: [] as Buffer[], count: 0 };
  #isEscaped = false;
  #transfer = { address: 0, blockSize: 0, sequence: 0 };

  constructor(line: SerialLine) {
    this.#line = line;
  }

  /** Two transistors: RTS alone pulls EN low, and DTR alone pulls IO0 low, which is read as EN rises. */
  onSignals({ dataTerminalReady: dtr, requestToSend: rts }: ChipSignals): void {
    if (rts && !dtr) this.#mode = "reset";
    else if (this.#mode === "reset") {
      this.boots.push(this.#mode = dtr && !rts ? "download" : "application");
      this.baudRate = ROM_BAUD_RATE;
      this.#frame = [];
      const isDownload = this.#mode === "download";
      this.#send(bytes(`rst:0x1 (POWERON_RESET),boot:${isDownload ? "0x3\r\nwaiting for download" : "0x13"}\r\n`));
    }
  }

  onData(data: Uint8Array): void {
    if (this.#mode === "reset" || this.#mode === "application" || !this.#isInStep) return;
    for (const byte of data) {
      if (byte === END && this.#frame.length > 0) this.#run(Buffer.from(this.#frame.splice(0)));
      else if (this.#isEscaped) this.#frame.push(byte === ESCAPED_END ? END : ESCAPE);
      else if (byte !== END && byte !== ESCAPE) this.#frame.push(byte);
      this.#isEscaped = byte === ESCAPE;
    }
  }

  /** At another rate or framing, neither side makes out a character. */
  get #isInStep(): boolean {
    const { baudRate, dataBits, parity } = this.#line.settings;
    return Math.abs(baudRate / this.baudRate - 1) < 0.03 && dataBits === 8 && parity === "none";
  }

  #run(packet: Buffer): void {
    const [command, checksum] = [packet[1], packet[4]];
    const word = (index: number) => packet.readUInt32LE(8 + 4 * index);
    const isIntact = (block: Buffer) =>
      block.length === word(0) && block.reduce((sum, byte) => sum ^ byte, 0xef) === checksum;
    switch (command) {
      case 0x08: // SYNC
        for (let i = 0; i < 8; i++) this.#reply(command, { value: this.#mode === "stub" ? 0 : 0x20120707 });
        return;
      case 0x0a: // READ_REG
        return this.#reply(command, { value: this.#registers.get(word(0)) });
      case 0x09: // WRITE_REG. The only SPI command that it is given asks for the flash's id.
        if (word(0) === SPI_COMMAND) this.#registers.set(SPI_DATA, FLASH_ID);
        else this.#registers.set(word(0), word(1));
        return this.#reply(command);
      case 0x02: // FLASH_BEGIN
      case 0x05: // MEM_BEGIN
        if (command === 0x02) this.flash.fill(0xff, word(3), word(3) + word(0));
        this.#transfer = { address: word(3), blockSize: word(2), sequence: 0 };
        return this.#reply(command);
      case 0x03: // FLASH_DATA
      case 0x07: { // MEM_DATA
        const { address, blockSize, sequence } = this.#transfer;
        const block = packet.subarray(24);
        if (!isIntact(block) || word(1) !== sequence) return this.#reply(command, { error: BAD_BLOCK });
        // Writing only clears bits.
        if (command === 0x03) block.forEach((byte, i) => this.flash[address + sequence * blockSize + i] &= byte);
        this.#transfer.sequence++;
        return this.#reply(command);
      }
      case 0x10: // FLASH_DEFL_BEGIN
        this.flash.fill(0xff, word(3), word(3) + word(0));
        this.#transfer = { address: word(3), blockSize: word(2), sequence: 0 };
        this.#packed = { blocks: [], count: word(1) };
        return this.#reply(command);
      case 0x11: { // FLASH_DEFL_DATA
        const [block, { blocks, count }] = [packet.subarray(24), this.#packed];
        if (!isIntact(block) || word(1) !== blocks.length) return this.#reply(command, { error: BAD_BLOCK });
        if (blocks.push(block) === count) this.flash.set(inflateSync(Buffer.concat(blocks)), this.#transfer.address);
        return this.#reply(command);
      }
      case 0x04: // FLASH_END
      case 0x0b: // SPI_SET_PARAMS
      case 0x0d: // SPI_ATTACH
      case 0x12: // FLASH_DEFL_END
        return this.#reply(command);
      case 0x06: // MEM_END
        this.#reply(command);
        this.#mode = "stub";
        return this.#sendFrame(bytes("OHAI"));
      case 0x0f: // CHANGE_BAUDRATE
        this.#reply(command);
        this.baudRate = word(0);
        return;
      case 0x13: // SPI_FLASH_MD5
        return this.#reply(command, { data: md5(this.flash.subarray(word(0), word(0) + word(1))) });
      default:
        return this.#reply(0, { error: UNKNOWN_COMMAND });
    }
  }

  /** The ROM's status has four bytes, and the stub's two. */
  #reply(command: number, { value = 0, data = new Uint8Array(), error = 0 } = {}): void {
    const body = [...data, error ? 1 : 0, error, ...this.#mode === "stub" ? [] : [0, 0]];
    const packet = Buffer.from([1, command, body.length, 0, 0, 0, 0, 0, ...body]);
    packet.writeUInt32LE(value, 4);
    this.#sendFrame(packet);
  }

  #sendFrame(packet: Uint8Array): void {
    const escaped = (byte: number) =>
      byte === END ? [ESCAPE, ESCAPED_END] : byte === ESCAPE ? [ESCAPE, ESCAPED_ESCAPE] : [byte];
    this.#send(Uint8Array.of(END, ...[...packet].flatMap(escaped), END));
  }

  #send(data: Uint8Array): void {
    if (this.#isInStep) this.#line.sendNow(data);
  }
}

export function md5(data: Uint8Array): Uint8Array<ArrayBuffer> {
  return new Uint8Array(createHash("md5").update(data).digest());
}
