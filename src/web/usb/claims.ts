import { Anchor, type Device, type InterfaceDescriptor, type TransferType } from "../../../mod.ts";
import type { Hold } from "../discovery/web_api.ts";
import { domError } from "../platform/dom_error.ts";
import { type Direction, directionBit, type USBControlTransferParameters } from "./parameters.ts";

/** Where a transfer goes. */
export interface Route {
  readonly address: number;
  readonly type: TransferType;
  readonly anchor: Anchor;
}

/** The claimed interfaces of an open device, each with the anchor of its transfers. */
export class Claims {
  readonly device: Device;
  /** Lets go of the device, which ends every transfer. */
  readonly close: () => Promise<void>;
  readonly #control = new Anchor();
  /** By interface number. */
  readonly #anchors = new Map<number, Anchor>();
  readonly #changing = new Set<Anchor>();

  constructor({ device, release }: Hold) {
    this.device = device;
    this.close = release;
  }

  claimedSetting(number: number): number | undefined {
    if (!this.#anchors.has(number)) return undefined;
    return this.device.alternates.find((setting) => setting.number === number)?.alternate ?? 0;
  }

  claim(number: number): void {
    this.#interface(number);
    if (!this.#anchors.has(number)) this.#anchors.set(number, new Anchor());
  }

  /** Returns the interface to its first setting, as an operating system does. */
  async release(number: number): Promise<void> {
    const { alternates } = this.#interface(number);
    const anchor = this.#anchors.get(number);
    if (!anchor) return;
    const needsReset = this.claimedSetting(number) !== 0 && alternates.some(({ alternate }) => alternate === 0);
    this.#anchors.delete(number);
    await anchor.kill();
    if (needsReset) await this.device.setInterface(number, 0);
  }

  async selectAlternate(number: number, alternate: number): Promise<void> {
    const anchor = this.#claimed(number);
    if (!this.#interface(number).alternates.some((setting) => setting.alternate === alternate)) {
      throw domError("NotFoundError", `Interface ${number} has no alternate setting ${alternate}.`);
    }
    await this.#change([anchor], () => this.device.setInterface(number, alternate));
  }

  async selectConfiguration(value: number): Promise<void> {
    if (!this.device.configurations.some((configuration) => configuration.value === value)) {
      throw domError("NotFoundError", `The device has no configuration ${value}.`);
    }
    if (this.device.configuration?.value === value) return;
    const anchors = [...this.#anchors.values()];
    this.#anchors.clear();
    await this.#change(anchors, () => this.device.setConfiguration(value));
  }

  reset(): Promise<void> {
    return this.#change([this.#control, ...this.#anchors.values()], () => this.device.reset());
  }

  /** The anchor for a control transfer, whose recipient must be claimed. */
  controlAnchor({ recipient, index }: USBControlTransferParameters): Anchor {
    if (recipient === "interface") this.#claimed(index & 0xff);
    if (recipient === "endpoint") this.route(index & 0x80 ? "in" : "out", index & 0x0f);
    return this.#steady(this.#control);
  }

  route(direction: Direction, endpointNumber: number): Route {
    const number = endpointNumber & 0xff;
    const address = directionBit(direction) | number;
    this.#interfaces();
    if (number < 1 || number > 15) {
      throw domError("IndexSizeError", `An endpoint number is from 1 to 15, with no direction bit, not ${number}.`);
    }
    for (const setting of this.device.alternates) {
      const anchor = this.#anchors.get(setting.number);
      const endpoint = setting.endpoints.find((candidate) => candidate.address === address);
      if (anchor && endpoint) return { address, type: endpoint.type, anchor: this.#steady(anchor) };
    }
    const name = `${direction.toUpperCase()} endpoint ${number}`;
    throw domError("NotFoundError", `${name} is not in the active setting of a claimed interface.`);
  }

  async #change(anchors: Anchor[], request: () => Promise<void>): Promise<void> {
    for (const anchor of anchors) this.#changing.add(anchor);
    try {
      await Promise.all(anchors.map((anchor) => anchor.kill()));
      await request();
    } finally {
      this.#changing.clear();
    }
  }

  #steady(anchor: Anchor): Anchor {
    if (!this.#changing.has(anchor)) return anchor;
    throw domError("InvalidStateError", "An operation that changes the device's state is in progress.");
  }

  #claimed(number: number): Anchor {
    this.#interface(number);
    const anchor = this.#anchors.get(number);
    if (anchor) return anchor;
    throw domError("InvalidStateError", `Interface ${number} is not claimed. Call claimInterface() first.`);
  }

  #interface(number: number): InterfaceDescriptor {
    const found = this.#interfaces().find((entry) => entry.number === number);
    if (found) return found;
    throw domError("NotFoundError", `The active configuration has no interface ${number}.`);
  }

  #interfaces(): readonly InterfaceDescriptor[] {
    if (this.device.configuration) return this.device.configuration.interfaces;
    throw domError("InvalidStateError", "The device is not configured. Call selectConfiguration() first.");
  }
}
