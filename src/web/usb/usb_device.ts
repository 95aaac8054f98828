import type { TransferOptions } from "../../../mod.ts";
import { MAX_CONTROL_SIZE } from "../../support/limits.ts";
import { TaskQueue } from "../../support/task_queue.ts";
import type { Profile } from "../discovery/profile.ts";
import type { DeviceAccess } from "../discovery/web_api.ts";
import type { Bytes } from "../platform/buffer_source.ts";
import { domError } from "../platform/dom_error.ts";
import { Claims, type Route } from "./claims.ts";
import { describeConfiguration, type USBConfiguration } from "./configuration.ts";
import { cancelled, disconnected, translated } from "./transfer_errors.ts";
import {
  checkSize,
  dataToSend,
  packetsOf,
  setupOf,
  type USBControlTransferParameters,
  type USBTransferOptions,
} from "./parameters.ts";
import type {
  USBInTransferResult,
  USBIsochronousInTransferResult,
  USBIsochronousOutTransferResult,
  USBOutTransferResult,
} from "./results.ts";
import { inResult, isochronousIn, isochronousOut, outResult } from "./run_transfers.ts";

/**
 * A standard WebUSB device. Calls that change its state run one at a time, in order, and transfers also take
 * `{ signal, timeout }`.
 */
export class USBDevice implements AsyncDisposable {
  /** From bcdUSB. */
  readonly usbVersionMajor: number;
  /** From bcdUSB. */
  readonly usbVersionMinor: number;
  /** From bcdUSB. */
  readonly usbVersionSubminor: number;
  /** bDeviceClass. */
  readonly deviceClass: number;
  /** bDeviceSubClass. */
  readonly deviceSubclass: number;
  /** bDeviceProtocol. */
  readonly deviceProtocol: number;
  /** idVendor. */
  readonly vendorId: number;
  /** idProduct. */
  readonly productId: number;
  /** From bcdDevice. */
  readonly deviceVersionMajor: number;
  /** From bcdDevice. */
  readonly deviceVersionMinor: number;
  /** From bcdDevice. */
  readonly deviceVersionSubminor: number;
  /** The manufacturer string. */
  readonly manufacturerName: string | null;
  /** The product string. */
  readonly productName: string | null;
  /** The serial number string. */
  readonly serialNumber: string | null;
  /** Every configuration. */
  readonly configurations: USBConfiguration[];

  readonly #access: DeviceAccess;
  readonly #tasks = new TaskQueue();
  #session: Claims | undefined;
  /** What `open` selects. */
  #restingConfiguration: number | undefined;

  /**
   * Use `getDevices` or `requestDevice`.
   * @internal
   */
  constructor({ descriptor, configurations, strings }: Profile, access: DeviceAccess) {
    const stringAt = (index: number): string | null => strings.get(index) ?? null;
    [this.usbVersionMajor, this.usbVersionMinor, this.usbVersionSubminor] = version(descriptor.usbVersion);
    [this.deviceVersionMajor, this.deviceVersionMinor, this.deviceVersionSubminor] = version(descriptor.deviceVersion);
    this.deviceClass = descriptor.deviceClass;
    this.deviceSubclass = descriptor.deviceSubclass;
    this.deviceProtocol = descriptor.deviceProtocol;
    this.vendorId = descriptor.vendorId;
    this.productId = descriptor.productId;
    this.manufacturerName = stringAt(descriptor.manufacturerIndex);
    this.productName = stringAt(descriptor.productIndex);
    this.serialNumber = stringAt(descriptor.serialNumberIndex);
    this.configurations = configurations.map((configuration) =>
      describeConfiguration(configuration, {
        stringAt,
        claimedSetting: (number) =>
          this.#configurationValue === configuration.value ? this.#claims?.claimedSetting(number) : undefined,
      })
    );
    this.#access = access;
    this.#restingConfiguration = configurations[0]?.value;
  }

  /** The active configuration. As under an operating system, that is the first until another is selected. */
  get configuration(): USBConfiguration | null {
    return this.configurations.find(({ configurationValue }) => configurationValue === this.#configurationValue) ??
      null;
  }

  /** Whether the device is open. */
  get opened(): boolean {
    return this.#claims !== undefined;
  }

  /**
   * Imports the device. No other client can use it until `close`.
   *
   * @throws {DOMException} `NotFoundError` if it is gone; `NetworkError` if it is busy.
   */
  open(): Promise<void> {
    return this.#inTurn(async () => {
      if (this.opened) return;
      this.#session = new Claims(await this.#access.hold(this.#restingConfiguration));
    });
  }

  /** Releases the device. Its pending transfers reject with `AbortError`. */
  close(): Promise<void> {
    return this.#inTurn(async () => {
      const claims = this.#claims;
      this.#restingConfiguration = this.#configurationValue;
      this.#session = undefined;
      await claims?.close();
    });
  }

  /** Closes the device, and leaves it out of `getDevices` until `requestDevice` gives it again. */
  async forget(): Promise<void> {
    this.#access.forgotten.add(this);
    await this[Symbol.asyncDispose]();
  }

  /** Closes the device, unless it is gone. */
  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#access.connected) await this.close();
  }

  /**
   * Releases every interface and selects a configuration. Does nothing if it is the active one.
   *
   * @throws {DOMException} `InvalidStateError`, `NotFoundError` or `NetworkError`.
   */
  selectConfiguration(configurationValue: number): Promise<void> {
    return this.#inTurn(() => this.#opened().selectConfiguration(configurationValue & 0xff));
  }

  /**
   * Claims an interface, of any class.
   *
   * @throws {DOMException} `InvalidStateError`, `NotFoundError` or `NetworkError`.
   */
  claimInterface(interfaceNumber: number): Promise<void> {
    return this.#inTurn(() => this.#opened().claim(interfaceNumber & 0xff));
  }

  /**
   * Releases an interface. Its pending transfers reject with `AbortError`.
   *
   * @throws {DOMException} `InvalidStateError`, `NotFoundError` or `NetworkError`.
   */
  releaseInterface(interfaceNumber: number): Promise<void> {
    return this.#inTurn(() => this.#opened().release(interfaceNumber & 0xff));
  }

  /**
   * Selects a setting of a claimed interface. Its pending transfers reject with `AbortError`.
   *
   * @throws {DOMException} `InvalidStateError`, `NotFoundError` or `NetworkError`.
   */
  selectAlternateInterface(interfaceNumber: number, alternateSetting: number): Promise<void> {
    return this.#inTurn(() => this.#opened().selectAlternate(interfaceNumber & 0xff, alternateSetting & 0xff));
  }

  /**
   * Resets the device. Pending transfers reject with `AbortError`; claims and settings stay.
   *
   * @throws {DOMException} `InvalidStateError`, `NotFoundError` or `NetworkError`.
   */
  reset(): Promise<void> {
    return this.#inTurn(() => this.#opened().reset());
  }

  /**
   * Clears a stall.
   *
   * @throws {DOMException} `InvalidStateError`, `NotFoundError` or `NetworkError`.
   */
  clearHalt(direction: "in" | "out", endpointNumber: number): Promise<void> {
    return this.#transfer((claims) => {
      const { address, anchor } = claims.route(direction, endpointNumber);
      return claims.device.clearHalt(address, { anchor });
    });
  }

  /**
   * Makes a control request that reads up to `length` bytes.
   *
   * @throws {DOMException} For any failure but a stall or babble, with the name that a browser gives it.
   */
  controlTransferIn(
    setup: USBControlTransferParameters,
    length: number,
    options?: USBTransferOptions,
  ): Promise<USBInTransferResult> {
    return this.#transfer((claims) =>
      inResult(claims.device.controlIn(setupOf(setup, "in"), length & 0xffff, on(claims.controlAnchor(setup), options)))
    );
  }

  /**
   * Makes a control request that sends `data`, or nothing.
   *
   * @throws {DOMException} For any failure but a stall or babble, with the name that a browser gives it.
   */
  controlTransferOut(
    setup: USBControlTransferParameters,
    data?: Bytes,
    options?: USBTransferOptions,
  ): Promise<USBOutTransferResult> {
    return this.#transfer((claims) => {
      const copy = dataToSend(data ?? new ArrayBuffer(0), MAX_CONTROL_SIZE);
      return outResult(claims.device.controlOut(setupOf(setup, "out"), copy, on(claims.controlAnchor(setup), options)));
    });
  }

  /**
   * Reads from a bulk or interrupt endpoint.
   *
   * @throws {DOMException} For any failure but a stall or babble, with the name that a browser gives it.
   */
  transferIn(endpointNumber: number, length: number, options?: USBTransferOptions): Promise<USBInTransferResult> {
    return this.#transfer((claims) => {
      const found = claims.route("in", endpointNumber);
      const size = checkSize(length >>> 0);
      const { address, anchor } = ofType(found, ["bulk", "interrupt"]);
      return inResult(claims.device.read(address, size, on(anchor, options)));
    });
  }

  /**
   * Writes to a bulk or interrupt endpoint.
   *
   * @throws {DOMException} For any failure but a stall or babble, with the name that a browser gives it.
   */
  transferOut(endpointNumber: number, data: Bytes, options?: USBTransferOptions): Promise<USBOutTransferResult> {
    return this.#transfer((claims) => {
      const found = claims.route("out", endpointNumber);
      const copy = dataToSend(data);
      const { address, anchor } = ofType(found, ["bulk", "interrupt"]);
      return outResult(claims.device.write(address, copy, on(anchor, options)));
    });
  }

  /**
   * Reads packets from an isochronous endpoint.
   *
   * @throws {DOMException} For any failure but a stall or babble, with the name that a browser gives it.
   */
  isochronousTransferIn(
    endpointNumber: number,
    packetLengths: number[],
    { signal, timeout }: USBTransferOptions = {},
  ): Promise<USBIsochronousInTransferResult> {
    return this.#transfer((claims) => {
      const route = ofType(claims.route("in", endpointNumber), ["isochronous"]);
      return isochronousIn(claims.device, route, { packets: packetsOf(packetLengths, claims.device), signal, timeout });
    });
  }

  /**
   * Writes packets, which lie back to back in `data`, to an isochronous endpoint.
   *
   * @throws {DOMException} For any failure but a stall or babble, with the name that a browser gives it.
   */
  isochronousTransferOut(
    endpointNumber: number,
    data: Bytes,
    packetLengths: number[],
    { signal, timeout }: USBTransferOptions = {},
  ): Promise<USBIsochronousOutTransferResult> {
    return this.#transfer((claims) => {
      const route = ofType(claims.route("out", endpointNumber), ["isochronous"]);
      const request = { packets: packetsOf(packetLengths, claims.device), data: dataToSend(data), signal, timeout };
      return isochronousOut(claims.device, route, request);
    });
  }

  get #claims(): Claims | undefined {
    return this.#access.connected ? this.#session : undefined;
  }

  get #configurationValue(): number | undefined {
    return this.#claims ? this.#claims.device.configuration?.value : this.#restingConfiguration;
  }

  #opened(): Claims {
    if (!this.#access.connected) throw disconnected();
    if (this.#session) return this.#session;
    throw domError("InvalidStateError", "The device is not open. Call open() first.");
  }

  async #inTurn(change: () => Promise<void> | void): Promise<void> {
    try {
      await this.#tasks.run(() => {
        if (!this.#access.connected) throw disconnected();
        return change();
      });
    } catch (error) {
      throw translated(error);
    }
  }

  async #transfer<T>(start: (claims: Claims) => Promise<T>): Promise<T> {
    const claims = this.#opened();
    try {
      return await start(claims);
    } catch (error) {
      throw claims === this.#session ? translated(error) : cancelled(error);
    }
  }
}

function version(bcd: number): [number, number, number] {
  return [bcd >> 8, bcd >> 4 & 0x0f, bcd & 0x0f];
}

function on(anchor: Route["anchor"], options?: USBTransferOptions): TransferOptions {
  return { anchor, signal: options?.signal, timeout: options?.timeout };
}

function ofType(route: Route, types: Route["type"][]): Route {
  if (types.includes(route.type)) return route;
  throw domError("InvalidAccessError", `Endpoint ${route.address & 0x0f} is ${route.type}, not ${types.join(" or ")}.`);
}
