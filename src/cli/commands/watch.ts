import { attach } from "../../attach/attach.ts";
import { listDevices } from "../../attach/list_devices.ts";
import { isSameDevice } from "../../attach/same_device.ts";
import { hasCode, UsbipError } from "../../support/errors.ts";
import { usbId } from "../../support/text.ts";
import { pause } from "../../support/timers.ts";
import type { ServerAddress } from "../../transport/server.ts";
import type { ExportedDevice } from "../../wire/operations.ts";
import type { Call, Command } from "../command.ts";
import { listFrom, SERVER_OPTIONS, serverOf, timeoutOf } from "../target/connect.ts";
import { fullName, named } from "../listing/device_table.ts";
import { note } from "../io/output.ts";
import { UsbIds } from "../listing/usb_ids.ts";
import { parseDuration } from "../values/values.ts";

const DEFAULT_INTERVAL = 1000;

type DeviceEvent = "present" | "added" | "removed" | "busy" | "free";

export const watch: Command = {
  operands: ["SERVER"],
  details: `Events are present (at the start), added, removed, busy (a client has it) and free.
It outlasts a server that goes down, and runs until Ctrl-C.`,
  options: {
    json: { help: "Print a line of JSON for each event" },
    interval: { value: "TIME", help: "The time between lists (1s)" },
    ...SERVER_OPTIONS,
  },
  examples: ["pi.local", "localhost --json --interval 200ms"],

  async run(call) {
    const interval = call.get("interval", parseDuration) ?? DEFAULT_INTERVAL;
    const watcher = new Watcher(call);
    await watcher.start();
    while (true) {
      await pause(interval, call.signal);
      await watcher.poll();
    }
  },
};

class Watcher {
  readonly #call: Call;
  readonly #server: ServerAddress;
  readonly #limits: { signal: AbortSignal; timeout: number | undefined };
  readonly #ids = UsbIds.ofSystem();
  /** By bus id. */
  readonly #known = new Map<string, { device: ExportedDevice; last: DeviceEvent }>();
  #serverIsDown = false;

  constructor(call: Call) {
    this.#call = call;
    this.#server = serverOf(call);
    this.#limits = { signal: call.signal, timeout: timeoutOf(call) };
  }

  async start(): Promise<void> {
    for (const device of await listFrom(this.#call, this.#server)) await this.#report("present", device);
    if (this.#known.size === 0 && this.#call.output.isTerminal) note("No device is free yet. Watching; Ctrl-C stops.");
  }

  async poll(): Promise<void> {
    const listed = await this.#list();
    for (const { device, last } of [...this.#known.values()]) {
      const now = listed.find(({ busId }) => busId === device.busId);
      if (now && isSameDevice(now, device)) {
        if (last === "busy") await this.#report("free", now);
      } else if (now || this.#serverIsDown || await this.#isGone(device)) {
        await this.#report("removed", device);
      } else if (last !== "busy") {
        await this.#report("busy", device);
      }
    }
    for (const device of listed) if (!this.#known.has(device.busId)) await this.#report("added", device);
  }

  async #list(): Promise<ExportedDevice[]> {
    try {
      const devices = await listDevices(this.#server, this.#limits);
      if (this.#serverIsDown) note("The server answers again.");
      this.#serverIsDown = false;
      return devices;
    } catch (error) {
      if (!(error instanceof UsbipError)) throw error;
      if (!this.#serverIsDown) note(`${error.message} Still watching.`);
      this.#serverIsDown = true;
      return [];
    }
  }

  /** Linux lists no device that is in use. Only its refusal of an import tells that from an unplug. */
  async #isGone({ busId }: ExportedDevice): Promise<boolean> {
    try {
      await (await attach(this.#server, busId, { ...this.#limits, busyTimeout: 0, configuration: false })).close();
      return false;
    } catch (error) {
      if (!(error instanceof UsbipError)) throw error;
      return !hasCode(error, "busy");
    }
  }

  #report(event: DeviceEvent, device: ExportedDevice): Promise<void> {
    if (event === "removed") this.#known.delete(device.busId);
    else this.#known.set(device.busId, { device, last: event });
    const [time, shown] = [new Date(), named(device, this.#ids)];
    if (this.#call.has("json")) return this.#call.output.json({ time, event, device: shown }, 0);
    const columns = [time.toTimeString().slice(0, 8), event.padEnd(7), device.busId.padEnd(7), usbId(device)];
    return this.#call.output.line([...columns, fullName(shown)].join("  ").trimEnd());
  }
}
