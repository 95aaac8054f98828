import { NO_BYTES } from "../support/bytes.ts";
import { DescriptorType } from "../usb/descriptors.ts";
import { IN, isRequest, Recipient, StandardRequest } from "../usb/setup.ts";
import type { ExportedDevice } from "../wire/operations.ts";
import { type EncodedDescriptors, encodeDescriptors, type Setting } from "./encode_descriptors.ts";
import { type ControlRequest, Stall, type VirtualDevice, type VirtualEndpoint } from "./virtual_device.ts";

/** A plugged-in virtual device, and the USB state that outlasts any one client. */
export class PluggedDevice {
  readonly device: VirtualDevice;
  readonly descriptors: EncodedDescriptors;
  readonly halted = new Set<number>();
  /** Set by a request that Linux would fail to allocate for. Only a replug clears it. */
  disabled = false;
  readonly #busId: string;
  readonly #deviceNumber: number;
  #configuration = 0;
  /** By interface number. */
  readonly #settings = new Map<number, Setting>();

  constructor(device: VirtualDevice, busId: string, deviceNumber: number) {
    this.device = device;
    this.descriptors = encodeDescriptors(device);
    this.#busId = busId;
    this.#deviceNumber = deviceNumber;
  }

  get record(): ExportedDevice {
    const { vendorId, productId, deviceClass = 0, deviceSubclass = 0, deviceProtocol = 0 } = this.device;
    return {
      busId: this.#busId,
      path: `/virtual/${this.#busId}`,
      busNumber: 1,
      deviceNumber: this.#deviceNumber,
      speed: this.descriptors.speed,
      vendorId,
      productId,
      deviceVersion: this.device.deviceVersion ?? 0x0100,
      deviceClass,
      deviceSubclass,
      deviceProtocol,
      configurationValue: this.#configuration,
      configurationCount: this.descriptors.configurations.length,
      interfaces: Array.from(this.#settings.values(), (setting) => ({
        interfaceClass: setting.interfaceClass ?? 0xff,
        interfaceSubclass: setting.interfaceSubclass ?? 0,
        interfaceProtocol: setting.interfaceProtocol ?? 0,
      })),
    };
  }

  /** The endpoints that are enabled: all, or those of one interface. */
  endpoints(interfaceNumber?: number): VirtualEndpoint[] {
    return [...this.#settings.values()].filter(({ number }) => (interfaceNumber ?? number) === number)
      .flatMap(({ endpoints }) => endpoints);
  }

  hasConfiguration(value: number): boolean {
    return value <= this.descriptors.configurations.length;
  }

  setConfiguration(value: number): void {
    this.#configuration = value;
    this.#settings.clear();
    for (const setting of this.#allSettings) if (setting.alternate === 0) this.#settings.set(setting.number, setting);
    this.reset();
  }

  findSetting(number: number, alternate: number): Setting | undefined {
    return this.#allSettings.find((setting) => setting.number === number && setting.alternate === alternate);
  }

  setInterface(setting: Setting): void {
    this.#settings.set(setting.number, setting);
    for (const { address } of setting.endpoints) this.halted.delete(address);
  }

  /** As in Linux, the configuration and the alternate settings survive. */
  reset(): void {
    this.halted.clear();
    this.device.reset?.();
  }

  /** Answers a control request that does not change which endpoints exist. */
  control(request: ControlRequest, signal: AbortSignal): ReturnType<NonNullable<VirtualDevice["control"]>> {
    const answer = this.#standardAnswer(request);
    if (answer) return answer;
    if (!this.device.control) throw new Stall();
    return this.device.control(request, signal);
  }

  get #allSettings(): Setting[] {
    return this.descriptors.configurations[this.#configuration - 1]?.settings ?? [];
  }

  #standardAnswer(request: ControlRequest): Uint8Array | undefined {
    const is = (requestType: number, code: number): boolean => isRequest(request, requestType, code);
    const { index, value } = request;
    if (is(IN, StandardRequest.getDescriptor)) return this.#descriptor(value >> 8, value & 0xff);
    if (is(IN, StandardRequest.getConfiguration)) return Uint8Array.of(this.#configuration);
    if (is(IN, StandardRequest.getStatus)) return Uint8Array.of(0, 0);
    const setting = this.#settings.get(index);
    if (setting && is(IN | Recipient.interface, StandardRequest.getInterface)) return Uint8Array.of(setting.alternate);
    if (setting && is(IN | Recipient.interface, StandardRequest.getStatus)) return Uint8Array.of(0, 0);
    if (!this.endpoints().some(({ address }) => address === index)) return undefined;
    if (is(IN | Recipient.endpoint, StandardRequest.getStatus)) return Uint8Array.of(Number(this.halted.has(index)), 0);
    if (is(Recipient.endpoint, StandardRequest.setFeature)) this.halted.add(index);
    else if (is(Recipient.endpoint, StandardRequest.clearFeature)) this.halted.delete(index);
    else return undefined;
    return NO_BYTES;
  }

  #descriptor(type: number, index: number): Uint8Array | undefined {
    if (type === DescriptorType.device) return this.descriptors.device;
    if (type === DescriptorType.configuration) return this.descriptors.configurations[index]?.bytes;
    if (type === DescriptorType.string) return this.descriptors.strings[index];
  }
}
