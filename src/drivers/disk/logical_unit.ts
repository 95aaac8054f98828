// One logical unit, as SCSI sees it: what it is, what is in it, and which failures are worth another try.
import { hasCode, messageOf } from "../../support/errors.ts";
import { hex } from "../../support/text.ts";
import { pause } from "../../support/timers.ts";
import { MAX_BLOCK_10, Opcode, SenseCode, SenseKey } from "../../usb/mass_storage.ts";
import type { BulkOnly, CommandLimits, CommandResult } from "./bulk_only.ts";
import { DiskError, senseOf } from "./disk_error.ts";
import { ASSUMED_MODE, type Mode, parseMode } from "./mode_pages.ts";
import {
  inquiry,
  modeSense10,
  modeSense6,
  moveBlocks,
  numberAt,
  readCapacity10,
  readCapacity16,
  requestSense,
  type ScsiCommand,
  START_UNIT,
  SYNCHRONIZE_CACHE,
  TEST_UNIT_READY,
} from "./scsi.ts";
import { parseSense, type Sense } from "./sense.ts";

/** For news, such as of a reset. A unit may have several pieces of it queued. */
const MAX_RETRIES = 10;
/** For a fault of the transport or of the hardware. As in Linux. */
const MAX_FAULT_RETRIES = 5;
/** Milliseconds between questions to a disk that is spinning up, or a reader that is starting a card. */
const READY_INTERVAL = 250;
const Qualifier = { noCause: 0x00, becomingReady: 0x01, mustBeStarted: 0x02, capacityChanged: 0x09 };
/** How often it is asked, by why it is not ready: for 30 s. An empty slot may give no cause, so that gets 5 s. */
const READY_POLLS = { [Qualifier.noCause]: 20, [Qualifier.becomingReady]: 120, [Qualifier.mustBeStarted]: 120 };
/** Milliseconds for commands that some disks never answer, and that can be done without. */
const PATIENCE = { modeSense: 2000, needlessFlush: 5000 };
const HARDWARE_ERROR = 0x04;
/** INQUIRY's first byte. */
const CD_ROM = 0x05;
const NO_UNIT = 0x7f;
const BLOCK_SIZES = [256, 512, 1024, 2048, 4096, 8192, 16384, 32768, 65536];

/** What a logical unit says that it is. */
export interface DiskInfo {
  /** The number of the logical unit. A card reader has one for each slot. */
  readonly lun: number;
  /** The maker's name, from INQUIRY. */
  readonly vendor: string;
  /** The model. */
  readonly product: string;
  /** The firmware's revision. */
  readonly revision: string;
  /** Whether the medium can be taken out. */
  readonly removable: boolean;
}

export interface Medium {
  readonly blockSize: number;
  readonly blockCount: number;
  readonly readOnly: boolean;
}

export class LogicalUnit {
  /** Whether the disk has claimed a residue where there can be none. Linux ignores its residues from then on. */
  hasFalseResidues = false;
  /** As last measured, until there is a sign that it has gone. */
  medium: Medium | undefined;
  readonly #transport: BulkOnly;
  readonly #lun: number;
  #isCdRom = false;
  #isRemovable = false;
  /**
   * A unit reports a new medium only once, by failing one command. If that command's status is lost, or the unit is
   * reset, the report is lost too.
   */
  #mayHaveMissedNews = false;
  /** A block that is known to be on the medium. It tells this card from another of the same size. */
  #witness: { readonly block: number; readonly data: Uint8Array } | undefined;
  #mode = ASSUMED_MODE;
  #hangsOnModeSense = false;

  constructor(transport: BulkOnly, lun: number) {
    this.#transport = transport;
    this.#lun = lun;
  }

  /**
   * A first fault may be what another client left behind. After a second, the disk is asked as Linux would ask it.
   * If another unit of the device has answered, neither is tried: the device has then counted a unit that it does not
   * have.
   */
  async identify(limits: CommandLimits): Promise<DiskInfo> {
    const ask = (): Promise<Uint8Array> => this.#ask(inquiry, limits, 0);
    const askInLockstep = (): Promise<Uint8Array> => {
      this.#transport.lockstep = true;
      return ask();
    };
    const data = this.#lun > 0 && this.#transport.hasAnswered
      ? await ask()
      : await ask().catch(ifFault(ask)).catch(ifFault(askInLockstep));
    const text = (start: number, end: number): string =>
      String.fromCharCode(...data.subarray(start, end)).replace(/[^ -~]/g, " ").trim();
    if (data[0] === NO_UNIT) throw new DiskError("not-found", "there is no such logical unit.");
    this.#isCdRom = (data[0] & 0x1f) === CD_ROM;
    const removable = this.#isRemovable = data[1] > 0x7f;
    return { lun: this.#lun, vendor: text(8, 16), product: text(16, 32), revision: text(32, 36), removable };
  }

  /** Finds out what medium there is now. News of a change is therefore no failure here. */
  async measure(limits: CommandLimits): Promise<Medium> {
    for (let retries = 0;; retries++) {
      try {
        await this.#persist(TEST_UNIT_READY, limits).catch(ifUnsupported(() => {}));
        const capacity = await this.#readCapacity(limits);
        if (!this.#isCdRom) this.#mode = await this.#readMode(limits);
        const readOnly = this.#isCdRom || this.#mode.isProtected;
        this.#witness = undefined;
        this.#mayHaveMissedNews = false;
        return this.medium = { ...capacity, readOnly };
      } catch (error) {
        if (senseOf(error)?.key !== SenseKey.unitAttention || retries === MAX_RETRIES) throw error;
      }
    }
  }

  /**
   * A disk that does not know the command has no cache. One that has not said that it has a cache may have one all the
   * same, so it gets the command too. But Linux would never send it one, and so it is forgiven for hanging.
   */
  async flush(limits: CommandLimits): Promise<void> {
    const isNeeded = this.#mode.hasWriteCache;
    const flushing = this.#run(SYNCHRONIZE_CACHE, isNeeded ? limits : within(PATIENCE.needlessFlush, limits));
    await flushing.catch(ifUnsupported(() => {})).catch((error) => {
      if (isNeeded || !hasHung(error, limits) || !this.medium) throw error;
      this.#transport.log("the disk does not answer a flush, and has no write cache by its own account");
    });
  }

  /** One READ or WRITE of the medium that was measured. */
  async move(
    transfer: Pick<ScsiCommand, "direction" | "data">,
    block: number,
    limits: CommandLimits,
  ): Promise<CommandResult> {
    const { direction, data } = transfer;
    const { blockSize } = this.medium!;
    const count = data.length / blockSize;
    const isOverwritten = direction === "out" && this.#witness && this.#witness.block >= block &&
      this.#witness.block < block + count;
    if (isOverwritten) {
      await this.#confirmMedium(limits);
      this.#witness = undefined;
    }
    const result = await this.#run(
      moveBlocks(transfer, { block, count, long: hasLongBlockNumbers(this.medium) }),
      limits,
    );
    const last = data.subarray(-blockSize);
    // A block of one value, such as a blank one, would be the same on many cards.
    if (
      this.#isRemovable && result.moved === data.length && result.residue === 0 && last.some((byte) => byte !== last[0])
    ) {
      this.#witness = { block: block + count - 1, data: new Uint8Array(last) };
    }
    return result;
  }

  #run(command: ScsiCommand, limits: CommandLimits): Promise<CommandResult> {
    return this.#persist(command, limits, MAX_FAULT_RETRIES, () => this.#confirmMedium(limits));
  }

  async #confirmMedium(limits: CommandLimits): Promise<void> {
    const { medium } = this;
    if (!medium || !this.#isRemovable || !this.#mayHaveMissedNews) return;
    const { blockSize, blockCount } = await this.#readCapacity(limits);
    if (blockSize === medium.blockSize && blockCount === medium.blockCount && await this.#hasWitness(medium, limits)) {
      this.#mayHaveMissedNews = false;
      return;
    }
    this.medium = undefined;
    throw new DiskError("transfer", "the medium was changed.");
  }

  async #hasWitness(medium: Medium, limits: CommandLimits): Promise<boolean> {
    if (!this.#witness) return true;
    const { block, data: expected } = this.#witness;
    const data = new Uint8Array(expected.length);
    await this.#persist(
      moveBlocks({ direction: "in", data }, { block, count: 1, long: hasLongBlockNumbers(medium) }),
      limits,
    );
    return data.every((byte, i) => byte === expected[i]);
  }

  /** Tries a command until it passes, or fails for a reason that will not pass. */
  async #persist(
    command: ScsiCommand,
    limits: CommandLimits,
    faultRetries = MAX_FAULT_RETRIES,
    beforeEachTry?: () => Promise<void>,
  ): Promise<CommandResult> {
    for (let retries = 0, polls = 0;;) {
      await beforeEachTry?.();
      const result = await this.#transport.run(this.#lun, command, limits).catch((error) => {
        this.#mayHaveMissedNews = true;
        if (!isFault(error) || limits.signal.aborted || faultRetries-- === 0) throw error;
        this.#logRetry(command, messageOf(error));
      });
      if (!result) continue;
      if (result.passed) return result;

      const sense = await this.#readSense(limits);
      const { key, code, qualifier } = sense;
      if (meansOtherMedium(sense) || sense.deferred) throw refusal(sense);
      if (key === SenseKey.recoveredError) return result;
      const isNotReady = key === SenseKey.notReady && code === SenseCode.notReady;
      const isFaulty = key === HARDWARE_ERROR || (key === SenseKey.noSense && command === TEST_UNIT_READY);
      const isNews = key === SenseKey.unitAttention || key === SenseKey.abortedCommand;
      if (isNotReady && polls++ < (READY_POLLS[qualifier] ?? 0)) {
        if (qualifier === Qualifier.mustBeStarted) await this.#transport.run(this.#lun, START_UNIT, limits);
        await pause(READY_INTERVAL, limits.signal);
      } else if (!(isFaulty && faultRetries-- > 0) && !(isNews && retries++ < MAX_RETRIES)) throw refusal(sense);
      this.#logRetry(command, `${sense.text}.`);
    }
  }

  #logRetry({ bytes: [opcode] }: ScsiCommand, reason: string): void {
    this.#transport.log(`trying SCSI command 0x${hex(opcode, 2)} again, after this: ${reason}`);
  }

  /** If the reason for a failure cannot be learnt, it may have been a new medium. */
  async #readSense(limits: CommandLimits): Promise<Sense> {
    const command = requestSense({ long: hasLongBlockNumbers(this.medium) });
    const { passed, moved } = await this.#transport.run(this.#lun, command, limits).catch((error) => {
      if (this.#isRemovable) this.medium = undefined;
      throw error;
    });
    const sense = parseSense(command.data.subarray(0, passed ? moved : 0));
    if (meansOtherMedium(sense) || (this.#isRemovable && sense.key === SenseKey.noSense)) this.medium = undefined;
    this.#mayHaveMissedNews ||= sense.key === SenseKey.unitAttention;
    return sense;
  }

  async #ask(question: () => ScsiCommand, limits: CommandLimits, faultRetries?: number): Promise<Uint8Array> {
    const command = question();
    const { moved, residue } = await this.#persist(command, limits, faultRetries);
    const hasFixedLength = command.bytes[0] === Opcode.inquiry || command.bytes[0] === Opcode.readCapacity10;
    this.hasFalseResidues ||= hasFixedLength && moved === command.data.length && residue > 0;
    return command.data.subarray(0, moved);
  }

  async #readCapacity(limits: CommandLimits): Promise<Pick<Medium, "blockSize" | "blockCount">> {
    let data = await this.#ask(readCapacity10, limits);
    let width = 4;
    if (numberAt(data, 0, 4) === MAX_BLOCK_10) {
      const longer = await this.#ask(readCapacity16, limits).catch(ifUnsupported(() => undefined));
      if (longer) [data, width] = [longer, 8];
    }
    if (data.length < width + 4) throw new DiskError("transfer", `its capacity came as only ${data.length} bytes.`);
    const blockCount = numberAt(data, 0, width) + 1;
    // Some disks say 0, which Linux takes for 512.
    const blockSize = numberAt(data, width, width + 4) || 512;
    if (BLOCK_SIZES.includes(blockSize) && Number.isSafeInteger(blockCount)) return { blockSize, blockCount };
    throw new DiskError("transfer", `it claims ${blockCount} blocks of ${blockSize} bytes, which cannot be used.`);
  }

  /** Many disks cannot say. They are taken to be writable, and one that is not will fail the write. */
  async #readMode(limits: CommandLimits): Promise<Mode> {
    for (const [question, headerSize] of this.#hangsOnModeSense ? [] : [[modeSense6, 4], [modeSense10, 8]] as const) {
      try {
        const mode = parseMode(await this.#ask(question, within(PATIENCE.modeSense, limits), 0), headerSize);
        if (mode) return mode;
      } catch (error) {
        this.#hangsOnModeSense = hasHung(error, limits);
        // Only a disk that has refused in good order is asked again. A second question could wedge any other.
        if (this.#hangsOnModeSense || isFault(error)) break;
        if (!hasCode(error, "transfer") || senseOf(error)?.key === SenseKey.unitAttention) throw error;
      }
    }
    return ASSUMED_MODE;
  }
}

/** Gives a command at most `timeout`, and leaves half of the call's time for what follows it. */
function within(timeout: number, limits: CommandLimits): CommandLimits {
  return { ...limits, timeout: Math.min(timeout, Math.max(Math.ceil((limits.deadline - performance.now()) / 2), 0)) };
}

/** Whether a command has run out of its own time, and not the call's. */
function hasHung(error: unknown, { signal }: CommandLimits): boolean {
  return hasCode(error, "timeout") && !signal.aborted;
}

/** Whether the transport went wrong, and not the command. */
export function isFault(error: unknown): boolean {
  return hasCode(error, "transfer") && !(error instanceof DiskError);
}

export function hasLongBlockNumbers(medium: Medium | undefined): boolean {
  return medium !== undefined && medium.blockCount > MAX_BLOCK_10 + 1;
}

/** Whether the medium has gone, or may not be the one that was measured. */
export function meansOtherMedium({ key, code, qualifier }: Sense): boolean {
  const isResized = code === SenseCode.parametersChanged && qualifier === Qualifier.capacityChanged;
  return code === SenseCode.noMedium ||
    (key === SenseKey.unitAttention && (code === SenseCode.mediumChanged || isResized));
}

function refusal(sense: Sense): DiskError {
  const errorCode = sense.key === SenseKey.dataProtect ? "refused" : "transfer";
  return new DiskError(sense.code === SenseCode.noMedium ? "not-found" : errorCode, `${sense.text}.`, { sense });
}

/** For `catch`: takes over if the transport went wrong, and not the command. */
function ifFault<T>(instead: () => T): (error: unknown) => T {
  return (error) => {
    if (isFault(error)) return instead();
    throw error;
  };
}

/** For `catch`: takes over if the disk does not know the command. */
function ifUnsupported<T>(instead: () => T): (error: unknown) => T {
  return (error) => {
    if (senseOf(error)?.key === SenseKey.illegalRequest && !senseOf(error)?.deferred) return instead();
    throw error;
  };
}
