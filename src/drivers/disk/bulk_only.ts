// The bulk-only transport (BOT 1.0): a command, its data and its status, and what to do when they go wrong.
import { Anchor, type Completion, type Device, type UrbRequest, UsbipError } from "../../../mod.ts";
import { viewOf } from "../../support/bytes.ts";
import { hasCode, hasStatus } from "../../support/errors.ts";
import { DEFAULT_TIMEOUT } from "../../support/limits.ts";
import { TaskQueue } from "../../support/task_queue.ts";
import { abortable, resolvesWithin, withDeadline } from "../../support/timers.ts";
import {
  BULK_ONLY_RESET,
  CommandStatus,
  CommandWrapper,
  GET_MAX_LUN,
  MAX_LUN,
  StatusWrapper,
} from "../../usb/mass_storage.ts";
import { IN } from "../../usb/setup.ts";
import type { DiskInterface } from "./find_interface.ts";
import type { ScsiCommand } from "./scsi.ts";

/** How long a failed command waits for the recovery. If that takes longer, the next command does it first. */
const PROMPT_RECOVERY = 1000;
const RESET_TIMEOUT = 5000;
/** A disk that has been reset takes the next command within this time, unless it has not re-armed its endpoint. */
const REARM_TIME = 700;
/** A status follows the data of a read at once. After this long, the read that was queued for it is taken for lost. */
const STATUS_DELAY = 200;
/**
 * After the first such loss, this many reads wait for their data before they ask for the status. Each further loss
 * makes it this many times more.
 */
const LATE_READS = 16;

/** What bounds a command. */
export interface CommandLimits {
  readonly signal: AbortSignal;
  /** Milliseconds for each command. */
  readonly timeout: number;
  /** When the whole call must have ended, by `performance.now()`. */
  readonly deadline: number;
}

/** A command that ended with a valid status. */
export interface CommandResult {
  readonly passed: boolean;
  /** The bytes of data that crossed the bus. */
  readonly moved: number;
  /** The bytes of data that the disk says it has not dealt with. */
  readonly residue: number;
}

/** One interface's pair of endpoints, which its logical units share. */
export class BulkOnly {
  /** Sends a transfer only after the one before, as Linux does, for a disk that cannot be asked early. */
  lockstep = false;
  /** No command may go out before the last one's status has been read, so all calls take turns. */
  readonly turns = new TaskQueue();
  /** When the disk was first spoken to, by `performance.now()`. */
  readonly startedAt = performance.now();
  readonly #device: Device;
  readonly #interface: DiskInterface;
  #tag = 0;
  /** Some disks have a signature of their own. As in Linux, the first is taken, and the rest must match it. */
  #signature: number | undefined;
  /** QEMU's disk may never answer a status read that was queued behind a data read. Another disk was only slow. */
  #lostStatusReads = 0;
  #lateReadsLeft = 0;
  #needsRecovery = false;
  #isJustRecovered = false;
  /** Some firmware accepts the bulk-only reset, and then takes no command until it is configured again. */
  #recoversByConfiguring = false;
  #faultsInARow = 0;
  #lunCount: number | undefined;

  constructor(device: Device, found: DiskInterface) {
    this.#device = device;
    this.#interface = found;
  }

  /** Whether any command has ended with a status. */
  get hasAnswered(): boolean {
    return this.#signature !== undefined;
  }

  log(message: string): void {
    this.#device.log(message);
  }

  /** Selects the bulk-only setting, and gives the number of logical units. */
  async start(signal: AbortSignal): Promise<number> {
    const { setting, number } = this.#interface;
    if (!this.#device.alternates.includes(setting)) {
      await this.#device.setInterface(number, setting.alternate, { signal });
    }
    if (this.#lunCount) return this.#lunCount;
    // A disk with one unit may stall the question, and some answer nonsense or nothing.
    const setup = { ...GET_MAX_LUN, value: 0, index: number };
    const [highest] =
      await this.#device.controlIn(setup, 1, { signal, timeout: DEFAULT_TIMEOUT, inTurn: true }).catch(ignoreRefusal) ??
        [];
    return this.#lunCount = highest <= MAX_LUN ? highest + 1 : 1;
  }

  /**
   * Runs one command. The caller must hold the turn. However it ends, none of its URBs is left pending, and the next
   * command finds the disk ready.
   */
  async run(lun: number, command: ScsiCommand, { signal, timeout }: CommandLimits): Promise<CommandResult> {
    if (this.#needsRecovery) await this.#recover(signal);
    signal.throwIfAborted();
    try {
      const outcome = await onAnchor({ signal, timeout }, (anchor) => this.#exchange(anchor, lun, command));
      this.#faultsInARow = 0;
      return outcome;
    } catch (error) {
      this.#needsRecovery = true;
      if (!signal.aborted || hasCode(error, "timeout")) this.#faultsInARow++;
      await this.#recover(undefined, PROMPT_RECOVERY).catch(() => {});
      throw error;
    }
  }

  /** BOT 5.3, with one difference: the three transfers go out together, and so share one round trip. */
  async #exchange(anchor: Anchor, lun: number, command: ScsiCommand): Promise<CommandResult> {
    const { input, output } = this.#interface;
    const { direction, data } = command;
    const tag = this.#tag = this.#tag + 1 >>> 0;
    const submit = (request: UrbRequest): Promise<Completion> => anchor.submit(this.#device, request).done;

    const commandSent = submit({ endpoint: output, data: this.#wrap(tag, lun, command) });
    if (this.lockstep) await this.#awaitCommand(commandSent);
    const dataMoved = data.length === 0
      ? undefined
      : submit(direction === "in" ? { endpoint: input, buffer: data } : { endpoint: output, data });
    const statusWaits = this.lockstep || (direction === "in" && this.#lateReadsLeft-- > 0);
    const statusRead = statusWaits ? undefined : submit({ endpoint: input, length: StatusWrapper.size });

    await this.#awaitCommand(commandSent);
    const moved = await dataMoved;
    // A stall is no fault here. It is how a disk declines the rest of the data, and the status follows (6.7.2, 6.7.3).
    const declined = moved?.status === "stall";
    if (moved && !declined) check("data", moved);
    // Some disks skip the data. The status read is then left over, and ends with the anchor.
    if (moved && isStatusOf(tag, moved.data)) return { ...this.#unwrap(tag, moved), moved: 0 };
    if (declined && direction === "out") await this.#device.clearHalt(output, { anchor });

    const early = await (direction === "in" ? this.#statusBehindData(anchor, declined, statusRead) : statusRead);
    return { ...this.#unwrap(tag, await this.#readStatus(anchor, early)), moved: moved?.actualLength ?? 0 };
  }

  async #awaitCommand(sent: Promise<Completion>): Promise<void> {
    const isInDoubt = this.#isJustRecovered && !this.#recoversByConfiguring;
    this.#isJustRecovered = false;
    if (isInDoubt && !await resolvesWithin(sent, REARM_TIME + 2 * this.#device.roundTrip)) {
      this.#recoversByConfiguring = true;
      throw fault("the disk takes no command after its reset");
    }
    check("command", await sent, CommandWrapper.size);
  }

  /** What came of a status read that was queued behind a data read, or nothing if it has to be made again. */
  async #statusBehindData(
    anchor: Anchor,
    isHalted: boolean,
    read?: Promise<Completion>,
  ): Promise<Completion | undefined> {
    if (!isHalted && await anchor.waitEmpty(STATUS_DELAY)) return read;
    // A read that beats the kill keeps its result. And a halt may be cleared only while its endpoint has no URBs.
    await anchor.kill();
    if (isHalted) await this.#device.clearHalt(this.#interface.input, { anchor });
    const status = await read;
    if (!isHalted && status?.status === "killed") this.#lateReadsLeft = LATE_READS ** ++this.#lostStatusReads;
    return status?.status === "ok" ? status : undefined;
  }

  /** A stall gets one more try (5.3.3), and so does the needless empty packet with which some disks end their data. */
  async #readStatus(anchor: Anchor, early?: Completion): Promise<Completion> {
    const { input } = this.#interface;
    const read = (): Promise<Completion> =>
      anchor.submit(this.#device, { endpoint: input, length: StatusWrapper.size }).done;
    let status = early ?? await read();
    if (status.status === "ok" && status.actualLength === 0) status = await read();
    if (status.status !== "stall") return status;
    await this.#device.clearHalt(input, { anchor });
    return await read();
  }

  #wrap(tag: number, lun: number, { bytes, direction, data }: ScsiCommand): Uint8Array {
    const wrapper = new Uint8Array(CommandWrapper.size);
    [CommandWrapper.signature, tag, data.length].forEach((word, i) => viewOf(wrapper).setUint32(4 * i, word, true));
    const flags = direction === "in" && data.length > 0 ? IN : 0;
    wrapper.set([flags, lun, Math.max(bytes.length, this.#interface.shortestCommand), ...bytes], 12);
    return wrapper;
  }

  /** Throws unless the status is valid and meaningful (6.3). */
  #unwrap(tag: number, completion: Completion): Omit<CommandResult, "moved"> {
    const view = viewOf(check("status", completion, StatusWrapper.size).data);
    const [signature, givenTag, residue] = [0, 4, 8].map((at) => view.getUint32(at, true));
    const status = view.getUint8(12);
    if (givenTag !== tag) throw fault(`the status has the wrong tag, ${givenTag} for ${tag}`);
    if (signature !== (this.#signature ??= signature)) throw fault("the status has the wrong signature");
    if (status === CommandStatus.phaseError) throw fault("the disk reports a phase error");
    if (status > CommandStatus.phaseError) throw fault(`the disk reports the unknown status ${status}`);
    return { passed: status === CommandStatus.passed, residue };
  }

  /** Reset recovery (5.3.4). A disk that refuses it, or on which it did no good last time, has its port reset too. */
  async #recover(signal?: AbortSignal, timeout = Infinity): Promise<void> {
    const { number, setting, input, output } = this.#interface;
    this.log("resetting the disk's transport");
    await onAnchor({ signal, timeout }, async (anchor) => {
      const options = { anchor, timeout: RESET_TIMEOUT };
      const reset = { ...BULK_ONLY_RESET, value: 0, index: number };
      const refused =
        await this.#device.controlOut(reset, undefined, { ...options, inTurn: true }).catch(ignoreRefusal) ===
          undefined;
      if (refused || this.#faultsInARow > 1) await this.#device.reset(options).catch(ignoreRefusal);
      if (this.#recoversByConfiguring) {
        await this.#device.setConfiguration(this.#device.configuration!.value, options).catch(ignoreRefusal);
        if (!this.#device.alternates.includes(setting)) {
          await this.#device.setInterface(number, setting.alternate, options);
        }
      }
      for (const endpoint of [input, output]) await this.#device.clearHalt(endpoint, options).catch(ignoreRefusal);
    });
    this.#needsRecovery = false;
    this.#isJustRecovered = true;
  }
}

/**
 * Gives `work` an anchor of its own, which is poisoned at the end. So whether the work returns, throws or is given up
 * on, its URBs have all finished by then, and it can start no more.
 */
function onAnchor<T>(
  limits: { signal?: AbortSignal; timeout: number },
  work: (anchor: Anchor) => Promise<T>,
): Promise<T> {
  const expired = (): Error => new UsbipError("timeout", `a command took more than ${limits.timeout} ms.`);
  return withDeadline({ ...limits, expired }, async (signal) => {
    await using anchor = new Anchor();
    return await abortable(work(anchor), signal);
  });
}

function check(phase: string, completion: Completion, length = completion.actualLength): Completion {
  const { status, errno, actualLength } = completion;
  if (status === "disconnected") throw new UsbipError("closed", "the device is closed or gone.");
  if (status !== "ok") throw fault(`the transfer of the ${phase} failed (${status}, ${errno})`);
  if (actualLength !== length) throw fault(`the ${phase} has ${actualLength} bytes, not ${length}`);
  return completion;
}

function isStatusOf(tag: number, data: Uint8Array): boolean {
  if (data.length !== StatusWrapper.size) return false;
  return viewOf(data).getUint32(0, true) === StatusWrapper.signature && viewOf(data).getUint32(4, true) === tag;
}

function fault(what: string): UsbipError {
  return new UsbipError("transfer", `${what}.`);
}

/** Passes over a request that the device refused or ignored. */
function ignoreRefusal(error: unknown): undefined {
  if (!hasStatus(error, "stall", "babble", "error", "timeout")) throw error;
}
