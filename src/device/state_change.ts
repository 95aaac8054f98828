// The requests that change a device's state, forgiving what Linux forgives.
import { NO_BYTES } from "../support/bytes.ts";
import type { Status } from "../support/completion.ts";
import { hasStatus } from "../support/errors.ts";
import { type AlternateDescriptor, defaultAlternate } from "../usb/descriptors.ts";
import { clearHalt, GET_CONFIGURATION, PORT_RESET, setConfiguration, setInterface, type Setup } from "../usb/setup.ts";
import type { ServerTraits } from "../wire/server_traits.ts";
import type { EndpointTable } from "./endpoint_table.ts";
import type { ControlCall, TransferOptions } from "./transfer_calls.ts";

/** One call of `setConfiguration`, `setInterface` or `reset`. Its requests share its timeout. */
export class StateChange {
  readonly #control: ControlCall;
  readonly #table: EndpointTable;
  readonly #server: ServerTraits;
  readonly #options: TransferOptions;
  readonly #deadline: number;

  constructor(control: ControlCall, table: EndpointTable, server: ServerTraits, options: TransferOptions) {
    this.#control = control;
    this.#table = table;
    this.#server = server;
    this.#options = options;
    this.#deadline = performance.now() + options.timeout!;
  }

  /** Some devices stall a request for the configuration that they are in. */
  async setConfiguration(value: number): Promise<void> {
    const changed = this.#table.configuration?.value === value ? this.#changedSettings() : [];
    try {
      await this.#send(setConfiguration(value));
    } catch (error) {
      const mayBeActive = hasStatus(error, "stall") && !this.#server.unconfiguresOnFailure;
      if (!mayBeActive || !await this.#isActive(value)) throw error;
      this.#table.assumeConfiguration(value);
      for (const { number } of changed) await this.setInterface(number, this.#defaultOf(number).alternate);
    }
  }

  /** An interface with one setting may stall this (USB 2.0, 9.4.10). Clearing its endpoints' halts does as much. */
  async setInterface(number: number, alternate: number): Promise<void> {
    try {
      await this.#send(setInterface(number, alternate));
    } catch (error) {
      if (!hasStatus(error, "stall") || !this.#table.hasOneSetting(number)) throw error;
      const endpoints = this.#defaultOf(number).endpoints.filter((entry) => this.#table.endpoints.includes(entry));
      for (const { address } of endpoints) await this.#attempt(clearHalt(address), "stall", "error");
    }
  }

  /** Where the server does not reset, Linux's client ends up selecting the configuration and settings again. */
  async reset(): Promise<void> {
    const [configuration, changed] = [this.#table.configuration, this.#changedSettings()];
    if (this.#server.mayReset && await this.#attempt(PORT_RESET, "stall", "error")) return;
    if (configuration) await this.setConfiguration(configuration.value);
    for (const { number, alternate } of changed) await this.setInterface(number, alternate);
  }

  /**
   * The device's word counts for more than the server's, unless it says "none", as firmware that keeps no track does.
   */
  async #isActive(value: number): Promise<boolean> {
    const { configurations, lastActiveValue } = this.#table;
    if (lastActiveValue === value && configurations.length === 1) return true;
    const active = await this.#control({ endpoint: 0, setup: GET_CONFIGURATION, length: 1 }, this.#timeLeft()).then(
      ({ data }) => data.at(0),
      (error) => hasStatus(error, "stall", "babble", "error") ? undefined : Promise.reject(error),
    );
    return active === value || (!active && lastActiveValue === value);
  }

  #changedSettings(): AlternateDescriptor[] {
    return this.#table.settings.filter((setting) => setting !== this.#defaultOf(setting.number));
  }

  #defaultOf(number: number): AlternateDescriptor {
    return defaultAlternate(this.#table.configuration!.interfaces.find((entry) => entry.number === number)!);
  }

  /** Gives `false` for a failure with one of the `forgiven` statuses. */
  #attempt(setup: Setup, ...forgiven: Status[]): Promise<boolean> {
    return this.#send(setup).then(() => true, (error) => hasStatus(error, ...forgiven) ? false : Promise.reject(error));
  }

  #send(setup: Setup): Promise<unknown> {
    return this.#control({ endpoint: 0, setup, data: NO_BYTES }, this.#timeLeft());
  }

  #timeLeft(): TransferOptions {
    const timeout = Math.min(Math.max(this.#deadline - performance.now(), 0), this.#options.timeout!);
    return { ...this.#options, timeout };
  }
}
