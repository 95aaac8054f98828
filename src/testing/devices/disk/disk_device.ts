import { concat, NO_BYTES, viewOf } from "../../../support/bytes.ts";
import { checkInteger, invalid, quoted } from "../../../support/checks.ts";
import type { Speed } from "../../../usb/descriptors.ts";
import {
  BULK_ONLY_PROTOCOL,
  BULK_ONLY_RESET,
  CommandStatus,
  CommandWrapper,
  GET_MAX_LUN,
  MASS_STORAGE_CLASS,
  MAX_LUN,
  SCSI_SUBCLASS,
  StatusWrapper,
} from "../../../usb/mass_storage.ts";
import { IN, isRequest } from "../../../usb/setup.ts";
import { Fifo } from "../../fifo.ts";
import { Stall, type VirtualDevice } from "../../virtual_device.ts";
import { type DeviceIdentity, identity } from "../identity.ts";
import { CheckCondition, type Intent, ScsiUnit } from "./scsi_unit.ts";
import { VirtualMedium } from "./virtual_medium.ts";

/** Options of {@linkcode diskDevice}. */
export interface DiskDeviceOptions extends DeviceIdentity {
  /**
   * What is in each logical unit, or `undefined` for nothing: one blank medium by default. Change an element later to
   * take a medium out or put another in.
   */
  slots?: (VirtualMedium | undefined)[];
  /** `"high"` by default. */
  speed?: Speed;
}

/**
 * 1209:0004, a bulk-only SCSI disk on 0x81 and 0x02. It is strict: after a malformed command, or one that comes before
 * the last status was read, it stalls until it is reset.
 */
export function diskDevice(options: DiskDeviceOptions = {}): VirtualDevice {
  const { slots = [new VirtualMedium()], speed, manufacturer: vendor = "USB/IP", product = "Virtual disk" } = options;
  if (!Array.isArray(slots)) throw invalid(`slots must be an array of media, not ${quoted(slots)}.`);
  checkInteger("The number of slots", slots.length, 1, MAX_LUN + 1);
  const units = Array.from(slots, (_, lun) => new ScsiUnit(() => slots[lun], { vendor, product }));
  const target = new BulkOnlyTarget(units);
  return {
    ...identity("disk", 0x0004, options),
    speed,
    interfaces: [{
      interfaceClass: MASS_STORAGE_CLASS,
      interfaceSubclass: SCSI_SUBCLASS,
      interfaceProtocol: BULK_ONLY_PROTOCOL,
      endpoints: [
        { address: 0x81, type: "bulk", read: (length, signal) => target.read(length, signal) },
        { address: 0x02, type: "bulk", write: (data) => target.write(data) },
      ],
    }],
    control(request) {
      if (isRequest(request, GET_MAX_LUN.requestType, GET_MAX_LUN.request)) return Uint8Array.of(units.length - 1);
      if (!isRequest(request, BULK_ONLY_RESET.requestType, BULK_ONLY_RESET.request)) throw new Stall();
      target.reset();
    },
    reset() {
      target.reset();
      for (const unit of units) unit.reset();
    },
  };
}

/** The device's side of the bulk-only transport. */
class BulkOnlyTarget {
  readonly #units: ScsiUnit[];
  /** For the IN endpoint. An empty message stands for a stall. */
  readonly #replies = new Fifo(Infinity);
  #unreadBytes = 0;
  /** Takes the OUT endpoint's data while a command is waiting for some. */
  #receive: ((data: Uint8Array) => void) | undefined;
  #isWedged = false;

  constructor(units: ScsiUnit[]) {
    this.#units = units;
  }

  reset(): void {
    this.#replies.clear();
    this.#unreadBytes = 0;
    this.#receive = undefined;
    this.#isWedged = false;
  }

  async read(length: number, signal: AbortSignal): Promise<Uint8Array> {
    const data = this.#isWedged ? NO_BYTES : await this.#replies.take(length, signal);
    if (data.length === 0) throw new Stall();
    this.#unreadBytes -= data.length;
    return data;
  }

  write(data: Uint8Array): void {
    if (this.#receive) return this.#receive(data);
    const isValid = data.length === CommandWrapper.size && viewOf(data).getUint32(0, true) === CommandWrapper.signature;
    if (isValid && data[13] < this.#units.length && this.#unreadBytes === 0 && !this.#isWedged) {
      return this.#begin(data);
    }
    this.#isWedged = true;
    this.#reply(NO_BYTES);
    throw new Stall();
  }

  /** The thirteen cases of BOT 6.7, by what the host expects and what the command intends. */
  #begin(wrapper: Uint8Array): void {
    const [tag, expected] = [4, 8].map((at) => viewOf(wrapper).getUint32(at, true));
    const hostReads = (wrapper[12] & IN) !== 0;
    const unit = this.#units[wrapper[13]];
    let status: number = CommandStatus.passed;
    let intent: Intent = { send: NO_BYTES };
    try {
      intent = unit.begin(wrapper.subarray(15));
    } catch (error) {
      if (!(error instanceof CheckCondition)) throw error;
      [unit.failure, status] = [error, CommandStatus.failed];
    }
    let length = "send" in intent ? intent.send.length : intent.length;
    if (length > expected || (length > 0 && hostReads !== "send" in intent)) {
      [status, intent, length] = [CommandStatus.phaseError, { send: NO_BYTES }, 0];
    }
    const finish = (): void => this.#reply(statusWrapper(tag, expected - length, status));
    if (expected === 0) return finish();
    if (hostReads) {
      this.#reply("send" in intent ? intent.send : NO_BYTES);
      return finish();
    }
    this.#expect(expected, length, (data) => {
      if ("take" in intent) intent.take(data);
      finish();
    });
  }

  /** Takes `expected` bytes from the host, and keeps the first `wanted`. */
  #expect(expected: number, wanted: number, then: (data: Uint8Array) => void): void {
    const parts: Uint8Array[] = [];
    let received = 0;
    this.#receive = (data) => {
      if (received < wanted) parts.push(data.subarray(0, wanted - received));
      if ((received += data.length) < expected) return;
      this.#receive = undefined;
      then(concat(parts));
    };
  }

  #reply(data: Uint8Array): void {
    this.#unreadBytes += data.length;
    void this.#replies.put(data);
  }
}

function statusWrapper(tag: number, residue: number, status: number): Uint8Array {
  const wrapper = new Uint8Array(StatusWrapper.size).fill(status);
  [StatusWrapper.signature, tag, residue].forEach((word, i) => viewOf(wrapper).setUint32(4 * i, word, true));
  return wrapper;
}
