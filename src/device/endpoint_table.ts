import { CONFIGURE_FIRST } from "../support/advice.ts";
import { invalid, quoted } from "../support/checks.ts";
import type { Completion, Status } from "../support/completion.ts";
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
import type { ExportedDevice } from "../wire/operations.ts";
import { serverTraits } from "../wire/server_traits.ts";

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
  readonly configurations: readonly ConfigurationDescriptor[];
  /** The configuration that was last known to be active: by the server's record, until one is selected. */
  lastActiveValue: number;
  readonly #speed: Speed;
  readonly #serverRepairs: boolean;
  /** The endpoints that do not exist for the server, each with the reason. */
  readonly #ignored: Map<EndpointDescriptor, string>;
  readonly #changes = new Set<Change>();
  /** By interface number. */
  readonly #settings = new Map<number, AlternateDescriptor>();
  #configuration: ConfigurationDescriptor | undefined;
  #endpoints: EndpointDescriptor[] = [];
  /** By address. */
  readonly #pipes: (Pipe | undefined)[] = new Array(0x90).fill(undefined);

  constructor(configurations: readonly ConfigurationDescriptor[], info: ExportedDevice) {
    this.configurations = configurations;
    this.lastActiveValue = info.configurationValue;
    this.#speed = info.speed;
    this.#serverRepairs = serverTraits(info).repairsDescriptors;
    this.#ignored = new Map(this.#serverRepairs ? configurations.flatMap(ignoredByLinux) : []);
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
      return { configuration: findConfiguration(this.configurations, setup.value) };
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
    if (completion) this.#apply(change, completion.status);
    this.#rebuild();
  }

  /** For a configuration that is active, though no request that went through this table selected it. */
  assumeConfiguration(value: number): void {
    this.#apply({ configuration: findConfiguration(this.configurations, value) }, "ok");
    this.#rebuild();
  }

  hasOneSetting(number: number): boolean {
    return this.#configuration?.interfaces.find((entry) => entry.number === number)?.alternates.length === 1;
  }

  #apply(change: Change, status: Status): void {
    const succeeded = status === "ok";
    if (change.setting) {
      const { number } = change.setting;
      if (succeeded || (status === "stall" && this.hasOneSetting(number))) this.#settings.set(number, change.setting);
      else this.#settings.delete(number);
      return;
    }
    if (succeeded) this.lastActiveValue = change.configuration?.value ?? 0;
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
      const pipe = pipeOf(endpoint, this.#speed, this.#serverRepairs);
      if (pipe.maxPacketSize > 0) this.#pipes[endpoint.address] ??= pipe;
    }
  }

  #enabledBy({ endpoints }: AlternateDescriptor): readonly EndpointDescriptor[] {
    return endpoints.filter((endpoint) => !this.#ignored.has(endpoint));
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
    if (!this.#configuration) return invalid(`the device is not configured. ${CONFIGURE_FIRST.text}.`, CONFIGURE_FIRST);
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
    const ignored = settings.flatMap(({ endpoints }) => endpoints).find(isIt);
    if (ignored) return invalid(`Linux ignores ${name}, since ${this.#ignored.get(ignored)}. Mend the firmware.`);
    const active = this.#endpoints.map((endpoint) => endpoint.address);
    if (active.includes(address)) return invalid(`${name} has a packet size of 0, and can carry nothing.`);
    return invalid(`there is no ${name} (it has ${listed(active.map(endpointName))}).`);
  }
}

/** Gives `undefined` for 0, which stands for none. Throws for any other value that the device does not have. */
export function findConfiguration(
  configurations: readonly ConfigurationDescriptor[],
  value: number,
): ConfigurationDescriptor | undefined {
  const configuration = configurations.find((entry) => entry.value === value);
  if (configuration || value === 0) return configuration;
  throw invalid(`there is no configuration ${value} (choose from ${listed(configurations.map((c) => c.value))}).`);
}

function ignoredByLinux({ interfaces }: ConfigurationDescriptor): [EndpointDescriptor, string][] {
  const ignored: [EndpointDescriptor, string][] = [];
  const owners = new Map<number, number>();
  for (const { number, endpoints, endpointCount } of interfaces.flatMap(({ alternates }) => alternates)) {
    let room = endpointCount;
    for (const endpoint of endpoints) {
      const owner = owners.get(endpoint.address) ?? number;
      if (owner !== number) ignored.push([endpoint, `interface ${owner} has that address too`]);
      else if (room-- > 0) owners.set(endpoint.address, number);
      else ignored.push([endpoint, "the bNumEndpoints of its interface is too low"]);
    }
  }
  return ignored;
}
