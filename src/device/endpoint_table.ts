import { invalid, quoted } from "../support/checks.ts";
import type { Completion } from "../support/completion.ts";
import type { UsbipError } from "../support/errors.ts";
import { endpointName, listed } from "../support/text.ts";
import {
  type AlternateDescriptor,
  type ConfigurationDescriptor,
  defaultAlternate,
  type EndpointDescriptor,
  type Speed,
} from "../usb/descriptors.ts";
import { type Pipe, pipeOf } from "../usb/pipe.ts";
import { isRequest, Recipient, type Setup, StandardRequest } from "../usb/setup.ts";

/** A SET_CONFIGURATION or SET_INTERFACE that has been checked against the descriptors. */
export type Change =
  | { readonly configuration: ConfigurationDescriptor | undefined; readonly setting?: undefined }
  | { readonly setting: AlternateDescriptor };

/**
 * The endpoints that the server has enabled, as far as the client can know.
 *
 * Linux ignores a URB for any other endpoint, or drops the connection. So an endpoint is left out while a change that
 * affects it is in flight, and after one that failed.
 */
export class EndpointTable {
  readonly #configurations: readonly ConfigurationDescriptor[];
  readonly #speed: Speed;
  /** Whether the server ignores the endpoints beyond an interface's bNumEndpoints, as Linux does. */
  readonly #believesCounts: boolean;
  readonly #changes = new Set<Change>();
  /** By interface number. */
  readonly #settings = new Map<number, AlternateDescriptor>();
  #configuration: ConfigurationDescriptor | undefined;
  #endpoints: EndpointDescriptor[] = [];
  /** By address. */
  readonly #pipes: (Pipe | undefined)[] = new Array(0x90).fill(undefined);

  constructor(configurations: readonly ConfigurationDescriptor[], speed: Speed, believesCounts: boolean) {
    this.#configurations = configurations;
    this.#speed = speed;
    this.#believesCounts = believesCounts;
  }

  get configuration(): ConfigurationDescriptor | undefined {
    return this.#configuration;
  }

  get settings(): AlternateDescriptor[] {
    return [...this.#settings.values()];
  }

  get endpoints(): readonly EndpointDescriptor[] {
    return this.#endpoints;
  }

  /** Throws, with the reason, unless a URB can go to `address`. */
  pipe(address: number): Pipe {
    const pipe = this.#pipes[address];
    if (pipe === undefined || pipe.address !== address) throw this.#explainMissing(address);
    return pipe;
  }

  /** What `setup` would change, if anything. Throws if the descriptors do not offer it. */
  changeOf(setup: Setup): Change | undefined {
    if (isRequest(setup, Recipient.device, StandardRequest.setConfiguration)) {
      const configuration = this.#configurations.find(({ value }) => value === setup.value);
      if (configuration || setup.value === 0) return { configuration };
      const values = listed(this.#configurations.map(({ value }) => value));
      throw invalid(`there is no configuration ${setup.value} (choose from ${values}).`);
    }
    if (isRequest(setup, Recipient.interface, StandardRequest.setInterface)) {
      return { setting: this.#findSetting(setup.index, setup.value) };
    }
  }

  begin(change: Change): void {
    this.#changes.add(change);
    this.#rebuild();
  }

  /** `completion` is left out if the request was never sent. */
  end(change: Change, completion?: Completion): void {
    this.#changes.delete(change);
    if (completion) this.#apply(change, completion.status === "ok");
    this.#rebuild();
  }

  #apply(change: Change, succeeded: boolean): void {
    if (change.setting) {
      if (succeeded) this.#settings.set(change.setting.number, change.setting);
      else this.#settings.delete(change.setting.number);
      return;
    }
    this.#configuration = succeeded ? change.configuration : undefined;
    this.#settings.clear();
    for (const entry of this.#configuration?.interfaces ?? []) {
      this.#settings.set(entry.number, defaultAlternate(entry));
    }
  }

  #rebuild(): void {
    this.#endpoints = this.settings.filter(({ number }) => !this.#isChanging(number)).flatMap((s) =>
      this.#enabledBy(s)
    );
    this.#pipes.fill(undefined);
    for (const endpoint of this.#endpoints) {
      if (endpoint.maxPacketSize > 0) this.#pipes[endpoint.address] ??= pipeOf(endpoint, this.#speed);
    }
  }

  #enabledBy({ endpoints, endpointCount }: AlternateDescriptor): readonly EndpointDescriptor[] {
    return this.#believesCounts ? endpoints.slice(0, endpointCount) : endpoints;
  }

  /** With no interface number: whether the configuration is. */
  #isChanging(interfaceNumber?: number): boolean {
    return [...this.#changes].some(({ setting }) => !setting || setting.number === interfaceNumber);
  }

  #findSetting(number: number, alternate: number): AlternateDescriptor {
    const unready = this.#explainUnconfigured();
    if (unready) throw unready;
    const { interfaces } = this.#configuration!;
    const alternates = interfaces.find((entry) => entry.number === number)?.alternates;
    if (!alternates) {
      throw invalid(`there is no interface ${number} (it has ${listed(interfaces.map((i) => i.number))}).`);
    }
    const setting = alternates.find((entry) => entry.alternate === alternate);
    if (setting) return setting;
    const offered = listed(alternates.map((entry) => entry.alternate));
    throw invalid(`interface ${number} has no alternate setting ${alternate} (it has ${offered}).`);
  }

  #explainUnconfigured(): UsbipError | undefined {
    if (this.#isChanging()) return invalid("the configuration is being changed. Await that first.");
    if (!this.#configuration) return invalid("the device is not configured. Call setConfiguration() first.");
  }

  #explainMissing(address: number): UsbipError {
    if (!Number.isInteger(address) || address !== (address & 0x8f)) {
      return invalid(`${quoted(address)} is not an endpoint address: those are 0x01 to 0x0f, and 0x81 to 0x8f.`);
    }
    const name = `endpoint ${endpointName(address)}`;
    if ((address & 0x0f) === 0) return invalid(`${name} takes only control transfers, which need a setup.`);
    const unready = this.#explainUnconfigured();
    if (unready) return unready;

    const isIt = (endpoint: EndpointDescriptor): boolean => endpoint.address === address && endpoint.maxPacketSize > 0;
    const settings = this.#configuration!.interfaces.flatMap(({ alternates }) => alternates);
    const owner = settings.find((setting) => this.#enabledBy(setting).some(isIt));
    if (owner && this.#isChanging(owner.number)) {
      return invalid(`the interface of ${name} is being changed. Await that.`);
    }
    if (owner) return invalid(`${name} is not active. Call setInterface(${owner.number}, ${owner.alternate}) first.`);
    if (settings.some(({ endpoints }) => endpoints.some(isIt))) {
      return invalid(`Linux ignores ${name}, since the bNumEndpoints of its interface is too low. Mend the firmware.`);
    }
    const active = this.#endpoints.map((endpoint) => endpoint.address);
    if (active.includes(address)) return invalid(`${name} has a packet size of 0, and can carry nothing.`);
    return invalid(`there is no ${name} (it has ${listed(active.map(endpointName))}).`);
  }
}
