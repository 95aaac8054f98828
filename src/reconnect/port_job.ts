// Runs a job, such as a console or a bridge, on the serial ports of a device that may leave and come back.
import type { Device } from "../device/device.ts";
import type { LineError } from "../drivers/serial/line_error.ts";
import type { SerialPort } from "../drivers/serial/serial_port.ts";
import type { SerialInputSignals } from "../drivers/serial/signals.ts";
import { abortable, pause } from "../support/timers.ts";
import { isDueToLeaving } from "./leaving.ts";
import type { ReconnectingPort } from "./reconnecting_port.ts";

/** The pause before attaching again, so that a device that leaves as soon as it is opened causes no tight loop. */
const REATTACH_DELAY = 100;

/** A way to attach one device, as often as it is needed. */
export interface DeviceSource {
  /** Whether to wait for a device that has left. Otherwise its leaving fails the job. */
  readonly reconnects: boolean;
  /** Attaches the device for as long as `use` runs. `signal` ends the wait for the device, or closes it. */
  withDevice(use: (device: Device) => Promise<void>, signal: AbortSignal): Promise<void>;
}

/** Is told of all that one port receives. */
export interface PortListener {
  /** No more is read until this resolves. `gone` aborts when the device has left. */
  onData(chunk: Uint8Array, gone: AbortSignal): Promise<void> | void;
  /** Gets `undefined` when the device has left. */
  onSignals?(signals: SerialInputSignals | undefined): void;
  onLineError?(error: LineError): void;
}

export interface PortWithListener {
  readonly port: ReconnectingPort;
  readonly listener: PortListener;
}

/** Something to do with one or more ports of a device. */
export interface PortJob {
  /** Chooses the ports. It is called once, when the device is first attached. */
  ports(device: Device): readonly PortWithListener[] | Promise<readonly PortWithListener[]>;
  /** Called once, when the ports are first open and before they are read. The device may leave because of it. */
  prepare?(ports: readonly SerialPort[]): Promise<void>;
  /** Started once, when the ports are first open. It goes on while the device is away, and the job ends with it. */
  work(device: Device): Promise<void>;
  /**
   * Closes the ports once `work` has succeeded. If the device is away by then, `loss` is the error that told of that.
   */
  finish?(loss: unknown): Promise<void>;
  /** Tells the user that the device has left, or is back. */
  say(text: string): void;
}

/** Attaches the device, opens the job's ports, and does both again whenever the device returns, until the job ends. */
export async function runPortJob(source: DeviceSource, job: PortJob, callerSignal: AbortSignal): Promise<void> {
  // Work that ends while the device is away must end the wait for it.
  const endedWhileAway = new AbortController();
  const signal = AbortSignal.any([callerSignal, endedWhileAway.signal]);
  let ports: readonly PortWithListener[] | undefined;
  let working: Promise<void> | undefined;
  let isPrepared = false;
  let isOpen = false;
  let isDone = false;
  let loss: unknown;

  const use = async (device: Device): Promise<void> => {
    ports ??= await job.ports(device);
    try {
      const opened: SerialPort[] = [];
      for (const port of ports) opened.push(await open(port, device, signal));
      isOpen = true;
      if (!isPrepared) {
        isPrepared = true;
        await job.prepare?.(opened);
      }
      const reading = Promise.all(ports.map(({ listener }, i) => readInto(listener, opened[i], device)));
      if (loss) job.say(`${device.info.busId} is back.`);
      working ??= job.work(device).finally(() => {
        isDone = true;
        if (!isOpen) endedWhileAway.abort();
      });
      await abortable(Promise.race([working, reading]), signal);
      await abortable(Promise.all([job.finish?.(undefined), reading]), signal);
      loss = undefined;
    } catch (error) {
      if (isDone || !source.reconnects || !await isDueToLeaving(error, device)) throw error;
      loss = error;
      if (isOpen) job.say(`${device.info.busId} has left. Waiting for it to come back.`);
    } finally {
      isOpen = false;
      for (const { port, listener } of ports) {
        port.onDeviceAway();
        listener.onSignals?.(undefined);
      }
    }
  };

  try {
    do {
      if (loss) await pause(REATTACH_DELAY, signal);
      await source.withDevice(use, signal);
    } while (loss && !isDone);
  } catch (error) {
    if (!endedWhileAway.signal.aborted) throw error;
  }
  await working;
  if (loss) await job.finish?.(loss);
}

function open({ port, listener }: PortWithListener, device: Device, signal: AbortSignal): Promise<SerialPort> {
  return port.open(device, {
    signal,
    // Some chips have to be polled for their lines, so the handler is given only if it is wanted.
    onSignals: listener.onSignals?.bind(listener),
    onLineError: listener.onLineError?.bind(listener),
  });
}

async function readInto(listener: PortListener, port: SerialPort, device: Device): Promise<void> {
  const gone = new AbortController();
  device.closed.then(() => gone.abort());
  for await (const chunk of port.readable.values({ preventCancel: true })) await listener.onData(chunk, gone.signal);
}
