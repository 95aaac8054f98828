import { NO_BYTES, viewOf } from "../../../support/bytes.ts";
import { MAX_BLOCK_10, Opcode, READ_CAPACITY_ACTION, SenseCode, SenseKey } from "../../../usb/mass_storage.ts";
import type { VirtualMedium } from "./virtual_medium.ts";

/** Bounds the memory that a client can make the server take. */
const MAX_COMMAND_SIZE = 32 << 20;
const CACHING_PAGE = [0x08, 18, 0x04, ...new Array(17).fill(0)]; // with the write cache on

/** What a command means to do with its data: send it, or take so many bytes. */
export type Intent = { send: Uint8Array } | { length: number; take(data: Uint8Array): void };

/** A command's failure. The unit keeps it for REQUEST SENSE. */
export class CheckCondition extends Error {
  readonly sense = Uint8Array.of(0x70, 0, 0, 0, 0, 0, 0, 10, ...new Array(10).fill(0));

  constructor(key: number, code: number, block = Infinity) {
    super("CHECK CONDITION");
    this.sense[2] = key;
    this.sense[12] = code;
    if (block > MAX_BLOCK_10) return;
    this.sense[0] |= 0x80;
    viewOf(this.sense).setUint32(3, block);
  }
}

/** One slot of a virtual disk, which carries out SCSI commands. */
export class ScsiUnit {
  /** Why the last command failed. */
  failure: CheckCondition | undefined;
  readonly #slot: () => VirtualMedium | undefined;
  readonly #names: string;
  #known: VirtualMedium | undefined;
  #wasReset = true;

  constructor(slot: () => VirtualMedium | undefined, { vendor, product }: { vendor: string; product: string }) {
    this.#slot = slot;
    this.#known = slot();
    this.#names = `${vendor.padEnd(8).slice(0, 8)}${product.padEnd(16).slice(0, 16)}1.00`;
  }

  reset(): void {
    this.#wasReset = true;
    this.failure = undefined;
  }

  /** Throws a {@linkcode CheckCondition} if the command fails. */
  begin(command: Uint8Array): Intent {
    const view = viewOf(command);
    const { sense } = this.failure ?? new CheckCondition(SenseKey.noSense, 0);
    this.failure = undefined;
    if (command[0] === Opcode.requestSense) return { send: sense.subarray(0, command[4]) };
    if (command[0] === Opcode.inquiry) {
      if (command[1] !== 0) throw new CheckCondition(SenseKey.illegalRequest, SenseCode.invalidField);
      const names = Array.from(this.#names, (character) => character.charCodeAt(0));
      return { send: Uint8Array.of(0, 0x80, 4, 2, 31, 0, 0, 0, ...names).subarray(0, view.getUint16(3)) };
    }
    const medium = this.#readyMedium();
    switch (command[0]) {
      case Opcode.testUnitReady:
      case Opcode.startStopUnit:
      case Opcode.preventAllowRemoval:
      case Opcode.synchronizeCache10:
      case Opcode.synchronizeCache16:
        return { send: NO_BYTES };
      case Opcode.modeSense6: {
        const pages = Uint8Array.of(3 + CACHING_PAGE.length, 0, medium.readOnly ? 0x80 : 0, 0, ...CACHING_PAGE);
        return { send: pages.subarray(0, command[4]) };
      }
      case Opcode.readCapacity10:
        return { send: capacity(medium, 8) };
      case Opcode.readCapacity16:
        if ((command[1] & 0x1f) !== READ_CAPACITY_ACTION) break;
        return { send: capacity(medium, 32).subarray(0, view.getUint32(10)) };
      case Opcode.read10:
      case Opcode.write10:
        return access(medium, command[0] === Opcode.read10, [view.getUint32(2), view.getUint16(7)]);
      case Opcode.read16:
      case Opcode.write16:
        return access(medium, command[0] === Opcode.read16, [Number(view.getBigUint64(2)), view.getUint32(10)]);
    }
    throw new CheckCondition(SenseKey.illegalRequest, SenseCode.invalidOpcode);
  }

  /** A reset and a new medium each fail one command, to tell the host. */
  #readyMedium(): VirtualMedium {
    if (this.#wasReset) {
      this.#wasReset = false;
      throw new CheckCondition(SenseKey.unitAttention, SenseCode.reset);
    }
    const [before, medium] = [this.#known, this.#known = this.#slot()];
    if (!medium) throw new CheckCondition(SenseKey.notReady, SenseCode.noMedium);
    if (medium !== before) throw new CheckCondition(SenseKey.unitAttention, SenseCode.mediumChanged);
    return medium;
  }
}

function capacity({ blockCount, blockSize }: VirtualMedium, length: 8 | 32): Uint8Array {
  const data = new Uint8Array(length);
  if (length === 8) viewOf(data).setUint32(0, Math.min(blockCount - 1, MAX_BLOCK_10));
  else viewOf(data).setBigUint64(0, BigInt(blockCount - 1));
  viewOf(data).setUint32(length === 8 ? 4 : 8, blockSize);
  return data;
}

function access(medium: VirtualMedium, isRead: boolean, [block, count]: [number, number]): Intent {
  const length = count * medium.blockSize;
  if (block + count > medium.blockCount) throw new CheckCondition(SenseKey.illegalRequest, SenseCode.outOfRange);
  if (length > MAX_COMMAND_SIZE) throw new CheckCondition(SenseKey.illegalRequest, SenseCode.invalidField);
  if (!isRead && medium.readOnly) throw new CheckCondition(SenseKey.dataProtect, SenseCode.writeProtected);
  for (let at = block; at < block + count; at++) {
    if (!medium.badBlocks.has(at)) continue;
    throw new CheckCondition(SenseKey.mediumError, isRead ? SenseCode.readError : SenseCode.writeError, at);
  }
  return isRead ? { send: medium.read(block, count) } : { length, take: (data) => medium.write(block, data) };
}
