import { type Device, UsbipError } from "../../../mod.ts";
import { checkInteger, checkOneOf, invalid, quoted } from "../../support/checks.ts";
import { withDeadline } from "../../support/timers.ts";
import { ControlPipe } from "./control_pipe.ts";
import { DRIVERS, findPort } from "./find_ports.ts";
import { FLOW_CONTROLS } from "./flow_control.ts";
import { checkLimits, GenericPort } from "./generic_port.ts";
import { checkLineCoding } from "./line_coding.ts";
import type { SerialOptions, SerialPort } from "./serial_port.ts";

const MAX_BUFFER_SIZE = 16 << 20;

/** Each device's ports by their IN endpoints, from when they begin to open. */
const openPorts = new WeakMap<Device, Map<number, GenericPort | undefined>>();

/**
 * Opens a serial port of an attached device: sets its line coding, raises DTR and RTS, and starts to read.
 *
 * @throws {UsbipError} `"invalid"` for a device with no such port, or a setting that its chip cannot do; `"busy"` if
 * the port is open already; `"timeout"`; `"closed"`; `"transfer"` if the device refuses a request.
 *
 * @example
 * ```ts
 * import { attach } from "@usbip/client";
 * import { openSerial } from "@usbip/client/serial";
 * import { serialDevice, serve } from "@usbip/client/testing";
 * import assert from "node:assert/strict";
 *
 * await using server = serve([serialDevice()]);
 * await server.ready;
 * await using device = await attach(server.address, "1-1");
 * await using port = await openSerial(device, { baudRate: 115200 });
 *
 * await port.write("AT\r\n");
 * assert.equal(await port.readLine({ timeout: 5000 }), "AT");
 * ```
 */
export async function openSerial(device: Device, options: SerialOptions): Promise<SerialPort> {
  checkSerialOptions(options);
  const { port: index = 0, flowControl = "none", dataTerminalReady = true, requestToSend = true } = options;
  const { parity = "none", onLineError, failOnLineError, latencyTimer, signal, timeout = Infinity } = options;
  const { driver, layout } = findPort(device, index, options.driver);
  const { data, input } = layout;
  const name = `Port ${index} of ${device.info.busId}`;

  const ports = portsOf(device);
  if (ports.has(input.address)) throw new UsbipError("busy", `${name} is open already.`);
  ports.set(input.address, undefined);
  const release = (): void => void ports.delete(input.address);
  const expired = (): Error => new UsbipError("timeout", `${name} did not open within ${timeout} ms.`);
  try {
    return await withDeadline({ signal, timeout, expired }, async (signal) => {
      if (!device.alternates.includes(data)) await device.setInterface(data.number, data.alternate, { signal });
      const control = new ControlPipe(device);
      const checksParity = parity !== "none" && Boolean(onLineError || failOnLineError);
      const chip = await DRIVERS[driver].probe({
        device,
        layout,
        ask: control.asker({ signal }),
        checksParity,
        isChosen: options.driver !== undefined,
        latencyTimer,
      });
      const port = new GenericPort({ device, driver, layout, chip, control, release }, options);
      ports.set(input.address, port);
      await port.start({ dataTerminalReady, requestToSend }, flowControl, { signal });
      return port;
    });
  } catch (error) {
    await (ports.get(input.address)?.close() ?? release());
    throw error;
  }
}

function checkSerialOptions(options: SerialOptions): void {
  checkLineCoding(options);
  checkLimits(options);
  checkInteger("bufferSize", options.bufferSize ?? 1, 1, MAX_BUFFER_SIZE);
  checkInteger("latencyTimer", options.latencyTimer ?? 1, 1, 255);
  checkOneOf("flowControl", options.flowControl ?? "none", FLOW_CONTROLS);
  for (const name of ["dataTerminalReady", "requestToSend", "failOnLineError"] as const) {
    checkOneOf(name, options[name] ?? false, [true, false]);
  }
  for (const name of ["onSignals", "onLineError"] as const) {
    const handler = options[name];
    if (handler && typeof handler !== "function") throw invalid(`${name} must be a function, not ${quoted(handler)}.`);
  }
}

/** One listener for each device, since a promise would keep every port that had ever listened to it. */
function portsOf(device: Device): Map<number, GenericPort | undefined> {
  let ports = openPorts.get(device);
  if (!ports) {
    openPorts.set(device, ports = new Map());
    device.closed.then((cause) => ports!.forEach((port) => port?.onDeviceClosed(cause)));
  }
  return ports;
}
