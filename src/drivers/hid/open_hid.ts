import {
  type AlternateDescriptor,
  Anchor,
  type Device,
  type EndpointDescriptor,
  type Setup,
  TransferError,
  type TransferOptions,
  UsbipError,
} from "../../../mod.ts";
import { concat } from "../../support/bytes.ts";
import { checkBytes, checkInteger, checkOptions, invalid } from "../../support/checks.ts";
import { hasStatus } from "../../support/errors.ts";
import { DEFAULT_TIMEOUT } from "../../support/limits.ts";
import { HidRequest, ReportTypeCode } from "../../usb/hid.ts";
import { CLASS_IN, CLASS_OUT } from "../../usb/setup.ts";
import {
  findInterface,
  type HidCallOptions,
  type HidInterfaceOptions,
  readReportDescriptor,
} from "./hid_interfaces.ts";
import { longestReport, type ReportDescriptor, type ReportType } from "./report_descriptor.ts";
import { ReportStream } from "./report_stream.ts";

const DEFAULT_DEPTH = 32;
/** Each read in flight takes memory in the server's kernel. */
const MAX_DEPTH = 1024;
/** What to ask for if the descriptor has no report of the type. */
const UNTOLD_LENGTH = 64;

/** Options of {@linkcode openHid}. */
export interface HidOptions extends HidInterfaceOptions {
  /**
   * Input reports to read ahead. It should cover those that the device sends in one round trip. If it is left out, a
   * server without `pipelining` has one read pending at a time.
   *
   * @default 32
   */
  depth?: number;
}

/** Options of `Hid.sendReport`. */
export interface SendReportOptions extends HidCallOptions {
  /** Sends it on endpoint 0 even if the interface has an interrupt OUT endpoint, as a few devices require. */
  control?: boolean;
}

/** A report from the device. */
export interface HidReport {
  /** Its first byte if the interface uses ids, and otherwise 0. */
  readonly reportId: number;
  /** The bytes after the id, in a buffer of their own and of exactly their size. */
  readonly data: Uint8Array;
}

/** An open HID interface, from {@linkcode openHid}. A call that is cancelled may have reached the device. */
export interface Hid extends AsyncDisposable {
  /** The bInterfaceNumber. */
  readonly interface: number;
  /** The parsed report descriptor. */
  readonly descriptor: ReportDescriptor;
  /** Input reports, in order. It ends on `close`. After a cancel or an error, this gives a fresh stream. */
  readonly readable: ReadableStream<HidReport>;
  /**
   * Sends an output report: on the interrupt OUT endpoint if there is one, else on endpoint 0. `data` holds no id.
   *
   * @throws {UsbipError} `"invalid"` for a bad id, or data that is too long; `"transfer"`; `"protocol"` if the device
   * takes only a part; `"closed"`.
   */
  sendReport(reportId: number, data: Uint8Array, options?: SendReportOptions): Promise<void>;
  /**
   * Asks for an input report on endpoint 0.
   *
   * @throws {UsbipError} `"invalid"` for a bad id; `"transfer"`; `"closed"`.
   */
  receiveReport(reportId: number, options?: HidCallOptions): Promise<HidReport>;
  /**
   * Sends a feature report. `data` holds no id.
   *
   * @throws {UsbipError} `"invalid"` for a bad id, or data that is too long; `"transfer"`; `"protocol"` if the device
   * takes only a part; `"closed"`.
   */
  sendFeatureReport(reportId: number, data: Uint8Array, options?: HidCallOptions): Promise<void>;
  /**
   * Asks for a feature report.
   *
   * @throws {UsbipError} `"invalid"` for a bad id; `"transfer"`; `"closed"`.
   */
  receiveFeatureReport(reportId: number, options?: HidCallOptions): Promise<HidReport>;
  /** Ends the stream and every call under way, and resolves when I/O has ceased. The device stays attached. */
  close(): Promise<void>;
}

const inUse = new WeakSet<AlternateDescriptor>();

/**
 * Opens a HID interface of an attached device: reads its report descriptor, and starts to read input reports.
 *
 * @throws {UsbipError} `"invalid"` if there is no such HID interface; `"busy"` if it is open already; `"transfer"`;
 * `"closed"`.
 *
 * @example
 * ```ts
 * import { attach } from "@usbip/client";
 * import { openHid } from "@usbip/client/hid";
 * import { hidDevice, serve } from "@usbip/client/testing";
 * import assert from "node:assert/strict";
 *
 * await using server = serve([hidDevice()]);
 * await server.ready;
 * await using device = await attach(server.address, "1-1");
 * await using hid = await openHid(device);
 *
 * await hid.sendReport(0, new Uint8Array(8).fill(7));
 * const { value } = await hid.readable.getReader().read();
 * assert.deepEqual(value, { reportId: 0, data: new Uint8Array(8).fill(7) });
 * ```
 */
export async function openHid(device: Device, options: HidOptions = {}): Promise<Hid> {
  const { depth, signal, timeout = DEFAULT_TIMEOUT } = checkOptions(options);
  if (depth !== undefined) checkInteger("depth", depth, 1, MAX_DEPTH);
  const setting = findInterface(device, options.interface);
  if (inUse.has(setting)) throw new UsbipError("busy", `${nameOf(device, setting)} is open already.`);
  inUse.add(setting);
  try {
    // Asks for reports only when they change. Only a keyboard has to accept that.
    const setIdle = { requestType: CLASS_OUT, request: HidRequest.setIdle, value: 0, index: setting.number };
    await device.controlOut(setIdle, undefined, { signal, timeout, inTurn: true }).catch((error) => {
      if (!hasStatus(error, "stall", "error", "timeout")) throw error;
    });
    return new OpenHid(device, setting, await readReportDescriptor(device, options), depth);
  } catch (error) {
    inUse.delete(setting);
    throw error;
  }
}

class OpenHid implements Hid {
  readonly interface: number;
  readonly descriptor: ReportDescriptor;
  readonly #device: Device;
  readonly #setting: AlternateDescriptor;
  readonly #depth: number | undefined;
  /** Holds the transfer of every call, so that `close` can end them all. */
  readonly #calls = new Anchor();
  #reader: ReportStream<HidReport>;
  #closing: Promise<void> | undefined;

  constructor(device: Device, setting: AlternateDescriptor, descriptor: ReportDescriptor, depth?: number) {
    this.interface = setting.number;
    this.descriptor = descriptor;
    this.#device = device;
    this.#setting = setting;
    this.#depth = depth;
    this.#reader = this.#newReader();
  }

  get readable(): ReadableStream<HidReport> {
    if (this.#reader.finished && !this.#closing) this.#reader = this.#newReader();
    return this.#reader.stream;
  }

  async sendReport(reportId: number, data: Uint8Array, options: SendReportOptions = {}): Promise<void> {
    const endpoint = checkOptions(options).control ? undefined : this.#endpoint("out");
    if (!endpoint) return await this.#setReport("output", reportId, data, options);
    const report = this.#encode("output", reportId, data);
    const sending = this.#device.write(endpoint.address, report, this.#anchored(options)).catch(async (error) => {
      if (hasStatus(error, "stall")) await this.#device.clearHalt(endpoint.address, this.#anchored(options));
      throw error;
    });
    this.#checkSent(await this.#explained(sending, `output report ${reportId}`), report);
  }

  receiveReport(reportId: number, options: HidCallOptions = {}): Promise<HidReport> {
    return this.#getReport("input", reportId, options);
  }

  sendFeatureReport(reportId: number, data: Uint8Array, options: HidCallOptions = {}): Promise<void> {
    return this.#setReport("feature", reportId, data, options);
  }

  receiveFeatureReport(reportId: number, options: HidCallOptions = {}): Promise<HidReport> {
    return this.#getReport("feature", reportId, options);
  }

  close(): Promise<void> {
    return this.#closing ??= Promise.all([this.#reader.close(), this.#calls.poison()])
      .then(() => void inUse.delete(this.#setting));
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #name(): string {
    return nameOf(this.#device, this.#setting);
  }

  get #idLength(): number {
    return this.descriptor.usesReportIds ? 1 : 0;
  }

  #endpoint(side: "in" | "out"): EndpointDescriptor | undefined {
    const { endpoints } = this.#setting;
    return endpoints.find(({ type, direction, maxPacketSize }) =>
      type === "interrupt" && direction === side && maxPacketSize > 0
    );
  }

  /** Each read has room for the longest report and no packet more, since no short packet need follow that one. */
  #newReader(): ReportStream<HidReport> {
    const input = this.#endpoint("in");
    const longest = Math.max(this.#idLength + longestReport(this.descriptor, "input"), 1);
    const request = input &&
      { endpoint: input.address, length: Math.ceil(longest / input.maxPacketSize) * input.maxPacketSize };
    const depth = this.#depth ?? DEFAULT_DEPTH;
    // Linux's client keeps one read pending, and small servers mix up or forget any more.
    const maxPending = this.#depth !== undefined || this.#device.pipelining ? depth : 1;
    return new ReportStream(this.#device, { request, depth, maxPending, decode: (data) => this.#decode(data) });
  }

  async #setReport(type: ReportType, reportId: number, data: Uint8Array, options: HidCallOptions): Promise<void> {
    const report = this.#encode(type, reportId, data);
    const setup = this.#setup(CLASS_OUT, HidRequest.setReport, type, reportId);
    const sending = this.#device.controlOut(setup, report, this.#anchored(options));
    this.#checkSent(await this.#explained(sending, `${type} report ${reportId}`), report);
  }

  async #getReport(type: ReportType, reportId: number, options: HidCallOptions): Promise<HidReport> {
    // Many a relay board declares no ids and yet answers to one. Linux's hidraw passes such a request on.
    if (type === "feature" && !this.descriptor.usesReportIds) checkInteger("A report id", reportId, 0, 0xff);
    else this.#checkId(reportId);
    // A report may be longer than its own id declares, so there is room for the longest of its type, as in Chromium.
    const setup = this.#setup(CLASS_IN, HidRequest.getReport, type, reportId);
    const room = this.#idLength + (longestReport(this.descriptor, type) || UNTOLD_LENGTH);
    const asking = this.#device.controlIn(setup, room, this.#anchored(options));
    const report = await this.#explained(asking, `to give ${type} report ${reportId}`);
    return report.length > 0 && this.#idLength > 0 ? this.#decode(report) : { reportId, data: new Uint8Array(report) };
  }

  /** Tells of a failure in terms of reports, and not of transfers. */
  #explained<T>(transfer: Promise<T>, what: string): Promise<T> {
    return transfer.catch((error) => {
      if (hasStatus(error, "killed")) this.#checkOpen();
      if (!hasStatus(error, "stall")) throw error;
      throw new TransferError(`${this.#name} refused ${what}, with a stall.`, error.completion);
    });
  }

  #setup(requestType: number, request: number, type: ReportType, reportId: number): Setup {
    return { requestType, request, value: ReportTypeCode[type] << 8 | reportId, index: this.interface };
  }

  #anchored(options: HidCallOptions): TransferOptions {
    const { signal, timeout = DEFAULT_TIMEOUT } = checkOptions(options);
    this.#checkOpen();
    return { signal, timeout, anchor: this.#calls, inTurn: true };
  }

  #encode(type: ReportType, reportId: number, data: Uint8Array): Uint8Array {
    this.#checkId(reportId);
    const longest = longestReport(this.descriptor, type);
    if (checkBytes("A report's data", data).length > (longest || Infinity)) {
      throw invalid(
        `${this.#name} takes ${type} reports of up to ${longest} bytes, not ${data.length}. Leave the id out of the data.`,
      );
    }
    return concat([new Uint8Array(this.#idLength).fill(reportId), data]);
  }

  #decode(report: Uint8Array): HidReport {
    return { reportId: this.#idLength && report[0], data: new Uint8Array(report.subarray(this.#idLength)) };
  }

  #checkOpen(): void {
    if (this.#closing) throw new UsbipError("closed", `${this.#name} is closed.`);
  }

  #checkId(reportId: number): void {
    const { usesReportIds } = this.descriptor;
    if (usesReportIds === (checkInteger("A report id", reportId, 0, 0xff) !== 0)) return;
    throw invalid(`${this.#name} uses ${usesReportIds ? "report ids, and 0 is not one" : "no report ids. Give 0"}.`);
  }

  #checkSent(sent: number, { length }: Uint8Array): void {
    if (sent < length) {
      throw new UsbipError("protocol", `${this.#name} took only ${sent} of a report's ${length} bytes.`);
    }
  }
}

function nameOf(device: Device, { number }: AlternateDescriptor): string {
  return `HID interface ${number} of ${device.info.busId}`;
}
