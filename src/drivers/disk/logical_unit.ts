// One logical unit, as SCSI sees it: what it is, what is in it, and which failures are worth another try.
import { hasCode } from "../../support/errors.ts";
import { pause } from "../../support/timers.ts";
import { MAX_BLOCK_10, Opcode, SenseCode, SenseKey } from "../../usb/mass_storage.ts";
import type { BulkOnly, Limits, Outcome } from "./bulk_only.ts";
import { DiskError, senseOf } from "./disk_error.ts";
import {
  type Command,
  inquiry,
  modeSense,
  numberAt,
  readCapacity10,
  readCapacity16,
  requestSense,
  START_UNIT,
  SYNCHRONIZE_CACHE,
  TEST_UNIT_READY,
} from "./scsi.ts";
import { parseSense, type Sense } from "./sense.ts";

const MAX_RETRIES = 10;
/** A disk that spins up, or a reader that starts a card, is asked this often, for 30 s. */
const READY_POLL = { interval: 250, count: 120 };
const Qualifier = { becomingReady: 0x01, mustBeStarted: 0x02, capacityChanged: 0x09 };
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
  /** A unit tells of a new medium only once. That news is lost with a command's status, and a reset can wipe it. */
  #mayHaveMissedNews = false;

  constructor(transport: BulkOnly, lun: number) {
    this.#transport = transport;
    this.#lun = lun;
  }

  /**
   * A first fault may be what another client left behind. After a second, the disk is asked as Linux would ask it.
   * Neither helps a further unit of a device that has answered: that unit is counted, and not there.
   */
  async identify(limits: Limits): Promise<DiskInfo> {
    const ask = (): Promise<Uint8Array> => this.#ask(inquiry, limits);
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
  async measure(limits: Limits): Promise<Medium> {
    for (let retries = 0;; retries++) {
      try {
        await this.#persist(TEST_UNIT_READY, limits).catch(ifUnsupported(() => {}));
        const capacity = await this.#readCapacity(limits);
        const readOnly = this.#isCdRom || await this.#isProtected(limits);
        this.#mayHaveMissedNews = false;
        return this.medium = { ...capacity, readOnly };
      } catch (error) {
        if (senseOf(error)?.key !== SenseKey.unitAttention || retries === MAX_RETRIES) throw error;
      }
    }
  }

  /** A disk that does not know the command has no cache. */
  async flush(limits: Limits): Promise<void> {
    await this.run(SYNCHRONIZE_CACHE, limits).catch(ifUnsupported(() => {}));
  }

  /** Runs a command that is meant for the medium which was measured. */
  run(command: Command, limits: Limits): Promise<Outcome> {
    return this.#persist(command, limits, () => this.#confirmMedium(limits));
  }

  async #confirmMedium(limits: Limits): Promise<void> {
    const { medium } = this;
    if (!medium || !this.#isRemovable || !this.#mayHaveMissedNews) return;
    const { blockSize, blockCount } = await this.#readCapacity(limits);
    this.#mayHaveMissedNews = false;
    if (blockSize === medium.blockSize && blockCount === medium.blockCount) return;
    this.medium = undefined;
    throw new DiskError("transfer", "the medium was changed.");
  }

  /** Tries a command until it passes, or fails for a reason that will not pass. */
  async #persist(command: Command, limits: Limits, beforeEachTry?: () => Promise<void>): Promise<Outcome> {
    for (let retries = 0, polls = 0;;) {
      await beforeEachTry?.();
      const outcome = await this.#transport.run(this.#lun, command, limits).catch((error) => {
        this.#mayHaveMissedNews = true;
        throw error;
      });
      if (outcome.passed) return outcome;
      const sense = await this.#readSense(limits);
      const { key, code, qualifier } = sense;
      const notReadyFor = key === SenseKey.notReady && code === SenseCode.notReady ? qualifier : undefined;
      const isWaking = notReadyFor === Qualifier.becomingReady || notReadyFor === Qualifier.mustBeStarted;
      if (meansOtherMedium(sense) || sense.deferred) throw refusal(sense);
      if (key === SenseKey.recoveredError) return outcome;
      if (isWaking && polls++ < READY_POLL.count) {
        if (notReadyFor === Qualifier.mustBeStarted) await this.#transport.run(this.#lun, START_UNIT, limits);
        await pause(READY_POLL.interval, limits.signal);
      } else if ((key !== SenseKey.unitAttention && key !== SenseKey.abortedCommand) || retries++ === MAX_RETRIES) {
        throw refusal(sense);
      }
    }
  }

  async #readSense(limits: Limits): Promise<Sense> {
    const command = requestSense({ long: hasLongBlockNumbers(this.medium) });
    const { passed, moved } = await this.#transport.run(this.#lun, command, limits).catch((error) => {
      // The command has failed, and a new medium may have been the reason.
      if (this.#isRemovable) this.medium = undefined;
      throw error;
    });
    const sense = parseSense(command.data.subarray(0, passed ? moved : 0));
    if (meansOtherMedium(sense)) this.medium = undefined;
    this.#mayHaveMissedNews ||= sense.key === SenseKey.unitAttention;
    return sense;
  }

  async #ask(question: () => Command, limits: Limits): Promise<Uint8Array> {
    const command = question();
    const { moved, residue } = await this.#persist(command, limits);
    const hasFixedLength = command.bytes[0] === Opcode.inquiry || command.bytes[0] === Opcode.readCapacity10;
    this.hasFalseResidues ||= hasFixedLength && moved === command.data.length && residue > 0;
    return command.data.subarray(0, moved);
  }

  async #readCapacity(limits: Limits): Promise<Pick<Medium, "blockSize" | "blockCount">> {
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
  async #isProtected(limits: Limits): Promise<boolean> {
    try {
      return (await this.#ask(modeSense, limits))[2] > 0x7f;
    } catch (error) {
      if (hasCode(error, "transfer") && senseOf(error)?.key !== SenseKey.unitAttention) return false;
      throw error;
    }
  }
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
  const unlessEmpty = sense.key === SenseKey.dataProtect ? "refused" : "transfer";
  return new DiskError(sense.code === SenseCode.noMedium ? "not-found" : unlessEmpty, `${sense.text}.`, { sense });
}

/** For `catch`: takes over if the transport went wrong, and not the command. */
function ifFault<T>(instead: () => T): (error: unknown) => T {
  return (error) => {
    if (hasCode(error, "transfer") && !senseOf(error)) return instead();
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
