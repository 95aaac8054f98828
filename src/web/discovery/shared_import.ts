import type { Device } from "../../../mod.ts";
import { hasStatus } from "../../support/errors.ts";
import { TaskQueue } from "../../support/task_queue.ts";
import type { Hold } from "./web_api.ts";

/** A server gives a device to one client, so all its open ports and interfaces share one import. */
export class SharedImport {
  readonly #tasks = new TaskQueue();
  #device: Device | undefined;
  #holds = 0;

  /** Whether we have the device, or are asking for it. Its connection then tells of an unplug. */
  get held(): boolean {
    return this.#holds > 0;
  }

  /** Calls `importDevice` if nobody has the device, and then selects `configuration` unless it is active. */
  async hold(importDevice: () => Promise<Device>, configuration?: number): Promise<Hold> {
    this.#holds++;
    try {
      const device = await this.#tasks.run(() => this.#configured(importDevice, configuration));
      return { device, release: () => this.#release() };
    } catch (error) {
      await this.#release();
      throw error;
    }
  }

  async #configured(importDevice: () => Promise<Device>, configuration: number | undefined): Promise<Device> {
    const isTakenOver = this.#device !== undefined;
    const device = this.#device ??= await importDevice();
    if (configuration === undefined || configuration === device.configuration?.value) return device;
    try {
      await device.setConfiguration(configuration);
      return device;
    } catch (error) {
      if (!isTakenOver || !hasStatus(error, "stall")) throw error;
      // A Linux server has now dropped the endpoints, which only a new import brings back.
      this.#device = undefined;
      await device.close();
      return await this.#configured(importDevice, configuration);
    }
  }

  async #release(): Promise<void> {
    if (--this.#holds > 0) return;
    const device = this.#device;
    this.#device = undefined;
    await this.#tasks.run(() => device?.close());
  }
}
