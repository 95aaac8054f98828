import { UsbipError } from "../../../mod.ts";
import {
  type Hid,
  type HidCallOptions,
  type HidCollection,
  openHid,
  type ReportDescriptor,
} from "../../drivers/hid/mod.ts";
import { concat, viewOf } from "../../support/bytes.ts";
import { hasCode } from "../../support/errors.ts";
import { afterMicrotasks } from "../../support/timers.ts";
import { OpenState } from "../discovery/open_state.ts";
import type { Profile } from "../discovery/profile.ts";
import type { DeviceAccess } from "../discovery/web_api.ts";
import { integerIn } from "../platform/arguments.ts";
import { type Bytes, bytesOf } from "../platform/buffer_source.ts";
import { domError, networkError } from "../platform/dom_error.ts";
import { type EventOptions, type Handler, WebEventTarget } from "../platform/event_target.ts";

/** An `inputreport` event. */
export class HIDInputReportEvent extends Event {
  /** The interface that sent the report. */
  readonly device: HIDDevice;
  /** 0 if the interface uses no ids. */
  readonly reportId: number;
  /** The bytes after the id, over an `ArrayBuffer` of their own and of exactly their size. */
  readonly data: DataView;

  /** Makes an event. */
  constructor(type: string, init: EventOptions & { device: HIDDevice; reportId: number; data: DataView }) {
    super(type, init);
    this.device = init.device;
    this.reportId = init.reportId;
    this.data = init.data;
  }
}

/**
 * A HID interface in its device.
 * @internal
 */
export interface InterfacePlace {
  readonly configuration: number;
  readonly number: number;
  readonly descriptor: ReportDescriptor;
  /** Every HID interface of the device, this one included. */
  readonly siblings: readonly HIDDevice[];
}

/** A standard WebHID device: one HID interface. The calls for reports also take `{ signal, timeout }`. */
export class HIDDevice extends WebEventTarget<"inputreport", HIDInputReportEvent> implements AsyncDisposable {
  /** idVendor. */
  readonly vendorId: number;
  /** idProduct. */
  readonly productId: number;
  /** The product string, or `""`. */
  readonly productName: string;
  /** The top-level collections of the report descriptor. */
  readonly collections: HidCollection[];

  readonly #place: InterfacePlace;
  readonly #access: DeviceAccess;
  readonly #state: OpenState<Hid>;

  /**
   * Use `getDevices` or `requestDevice`.
   * @internal
   */
  constructor({ descriptor, strings }: Profile, place: InterfacePlace, access: DeviceAccess) {
    super();
    this.vendorId = descriptor.vendorId;
    this.productId = descriptor.productId;
    this.productName = strings.get(descriptor.productIndex) ?? "";
    this.collections = place.descriptor.collections;
    this.#place = place;
    this.#access = access;
    this.#state = new OpenState(access, "device");
  }

  /** Whether it is open. */
  get opened(): boolean {
    return this.#access.connected && this.#state.session !== undefined;
  }

  /** A handler for `inputreport` events. */
  get oninputreport(): Handler<Event> {
    return this.getHandler("inputreport");
  }

  set oninputreport(handler: Handler<HIDInputReportEvent>) {
    this.setHandler("inputreport", handler);
  }

  /**
   * Imports the device unless another of its interfaces is open, and starts to read input reports.
   *
   * @throws {DOMException} `InvalidStateError` if it is open or forgotten; `NetworkError`.
   */
  async open(): Promise<void> {
    const { configuration, number } = this.#place;
    this.#state.checkRemembered(this);
    await this.#state.open(configuration, (device) => openHid(device, { interface: number }));
    if (this.#state.session) void this.#dispatchReports(this.#state.session);
  }

  /** Lets go of the device. Calls that are under way reject with `AbortError`. */
  async close(): Promise<void> {
    this.#state.checkRemembered(this);
    await this.#state.close();
  }

  /** Closes every interface of the device, and leaves them out of `getDevices` until they are requested again. */
  async forget(): Promise<void> {
    const { siblings } = this.#place;
    for (const sibling of siblings) this.#access.forgotten.add(sibling);
    await Promise.all(siblings.map((sibling) => sibling.#state.close()));
  }

  /**
   * Sends an output report. `data` holds no id.
   *
   * @throws {DOMException} `InvalidStateError` unless it is open, or another if the device fails the report.
   * @throws {TypeError} For a bad id.
   */
  sendReport(reportId: number, data: Bytes, options?: HidCallOptions): Promise<void> {
    return this.#call("write the report", reportId, (hid, id) => hid.sendReport(id, bytesOf(data), options));
  }

  /**
   * Sends a feature report. `data` holds no id.
   *
   * @throws {DOMException} `InvalidStateError` unless it is open, or another if the device fails the report.
   * @throws {TypeError} For a bad id.
   */
  sendFeatureReport(reportId: number, data: Bytes, options?: HidCallOptions): Promise<void> {
    return this.#call(
      "write the feature report",
      reportId,
      (hid, id) => hid.sendFeatureReport(id, bytesOf(data), options),
    );
  }

  /**
   * Asks for a feature report. As in a browser, it begins with its id if the interface uses ids.
   *
   * @throws {DOMException} `InvalidStateError` unless it is open, or another if the device fails the report.
   * @throws {TypeError} For a bad id.
   */
  receiveFeatureReport(reportId: number, options?: HidCallOptions): Promise<DataView> {
    return this.#call("receive the feature report", reportId, async (hid, id) => {
      const report = await hid.receiveFeatureReport(id, options);
      return viewOf(id === 0 ? report.data : concat([Uint8Array.of(report.reportId), report.data]));
    });
  }

  /** Closes it, if it is open. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#state.close();
  }

  /** `action` is in Chromium's words, which drivers look for. */
  async #call<T>(action: string, reportId: number, start: (hid: Hid, reportId: number) => Promise<T>): Promise<T> {
    const id = integerIn("reportId", reportId, 0, 0xff);
    const hid = this.#state.checkOpen();
    if (this.#place.descriptor.usesReportIds !== (id !== 0)) {
      throw new TypeError(id === 0 ? "This device uses report ids, and 0 is none." : "This device uses no report ids.");
    }
    try {
      return await start(hid, id);
    } catch (error) {
      if (error instanceof UsbipError && hid !== this.#state.session) {
        throw domError("AbortError", "The device has been closed.", error);
      }
      throw networkError(error, `Failed to ${action}. `);
    }
  }

  async #dispatchReports(hid: Hid): Promise<void> {
    const isOpen = (): boolean => hid === this.#state.session;
    while (isOpen()) {
      try {
        for (const reader = hid.readable.getReader();;) {
          const { done, value } = await reader.read();
          // Each in a task of its own, as in a browser, so that a driver has time to listen for the next.
          await new Promise<void>(afterMicrotasks);
          if (done || !isOpen()) return;
          const { reportId, data } = value;
          this.dispatchEvent(new HIDInputReportEvent("inputreport", { device: this, reportId, data: viewOf(data) }));
        }
      } catch (error) {
        // WebHID has no event for a failure. Reads that fail are tried again, and a lost device is a `disconnect`.
        if (!hasCode(error, "transfer")) return;
      }
    }
  }
}
