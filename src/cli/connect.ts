// From operands and options to a server or an attached device.
import { attach } from "../attach/attach.ts";
import { listDevices } from "../attach/list_devices.ts";
import { checkSelector, type Selector } from "../attach/selector.ts";
import type { Device } from "../device/device.ts";
import { invalid } from "../support/checks.ts";
import { hasCode, UsbipError } from "../support/errors.ts";
import { abortable, pause, startTimer, withDeadline } from "../support/timers.ts";
import { parseAddress, type ServerAddress, serverName } from "../transport/server.ts";
import type { ExportedDevice } from "../wire/operations.ts";
import type { Call, Options } from "./command.ts";
import { note } from "./output.ts";
import { readText } from "./read_text.ts";
import { parseDevice, parseDuration, parseNumber, tidied } from "./values.ts";

const WAIT_INTERVAL = 250;
/** A wait that lasts longer is announced, or a mistyped name would look like a hang. */
const SILENT_WAIT = 1000;
/** Commands run for long, and must notice a server that has died without a word. */
const KEEP_ALIVE = 5000;

export const SERVER_OPTIONS: Options = {
  timeout: { value: "TIME", help: "Give up after this long with no answer, such as 500ms or 2s (10s to connect)" },
  wait: { help: "Keep trying until the server and the device are there; --timeout is then for each try" },
  "tcp-port": { value: "PORT", short: "t", help: "The port, if SERVER has none" },
  tls: { help: "Speak TLS, to a proxy in front of the server" },
  ca: { value: "FILE", help: "Trust this PEM authority; implies --tls" },
  cert: { value: "FILE", help: "A PEM client certificate; implies --tls" },
  key: { value: "FILE", help: "Its private key" },
};

export const DEVICE_OPTIONS: Options = {
  "serial-number": { value: "TEXT", help: "Choose among devices with the same VID:PID" },
  configuration: { value: "N", help: "Select this configuration, not the first" },
  capture: { value: "FILE", help: "Record the traffic as pcap, for Wireshark" },
  ...SERVER_OPTIONS,
};

export function serverOf(call: Call, text = call.operands[0]): ServerAddress {
  const { hostname, port } = parseAddress(tidied(text));
  const given = call.get("tcp-port", (name, value) => parseNumber(name, value, 1, 0xffff));
  if (given && given !== port && RegExp(`:0*${port}/?$`).test(tidied(text))) {
    throw invalid(`${text} and --tcp-port ${given} name different ports. Keep one.`);
  }
  const [ca, cert, key] = ["ca", "cert", "key"].map((name) => call.get(name, readPem));
  if (!cert !== !key) throw invalid("A client certificate needs both --cert and --key.");
  const tls = call.has("tls") || ca || cert ? { caCerts: ca ? [ca] : undefined, cert, key } : undefined;
  return { hostname, port: given ?? port, tls };
}

export function timeoutOf(call: Call): number | undefined {
  return call.get("timeout", parseDuration);
}

/** With `--wait`, outlasts a server that is down. */
export async function listFrom(call: Call, server: ServerAddress): Promise<ExportedDevice[]> {
  using _notice = waitNotice(call, serverName(server));
  for (;; await pause(WAIT_INTERVAL, call.signal)) {
    try {
      return await listDevices(server, { signal: call.signal, timeout: timeoutOf(call) });
    } catch (error) {
      if (!call.has("wait") || !hasCode(error, "unreachable", "timeout", "closed")) throw error;
    }
  }
}

/**
 * Attaches the device that the first two operands name, for as long as `use` runs. However that ends, the device is
 * closed, which stops its I/O with no unlinks.
 */
export async function withDevice(
  call: Call,
  use: (device: Device) => Promise<void>,
  defaults: { configuration?: false; server?: ServerAddress; selector?: Selector; keepAlive?: number } = {},
): Promise<void> {
  let captureIsWhole = true;
  const [server, selector] = [defaults.server ?? serverOf(call), defaults.selector ?? selectorOf(call)];
  using notice = waitNotice(call, `${checkSelector(selector)} on ${serverName(server)}`);
  const device = await attach(server, selector, {
    signal: call.signal,
    timeout: timeoutOf(call),
    wait: call.has("wait"),
    keepAlive: defaults.keepAlive ?? KEEP_ALIVE,
    configuration: call.get("configuration", (name, text) => parseNumber(name, text, 1, 0xff)) ??
      defaults.configuration,
    capture: call.has("capture") ? call.get("capture", (await import("./files.ts")).createFile) : undefined,
    onCaptureError({ message }) {
      captureIsWhole = false;
      note(`usbip-client: ${message}`);
    },
  });
  notice[Symbol.dispose]();
  const stop = (): void => void device.close();
  call.signal.addEventListener("abort", stop);
  try {
    await use(device);
  } finally {
    call.signal.removeEventListener("abort", stop);
    await device.close();
  }
  if (!captureIsWhole) throw new Error("The command ran, but its capture is incomplete.");
}

/** Waits for `work`, unless Ctrl-C or `timeout` comes first. `missing` says what did not happen. */
export function within<T>(call: Call, work: Promise<T>, timeout: number | undefined, missing: string): Promise<T> {
  if (timeout === undefined) return abortable(work, call.signal);
  const expired = (): Error => new UsbipError("timeout", `${missing} within ${timeout} ms. Allow more with --timeout.`);
  return withDeadline({ signal: call.signal, timeout, expired }, (signal) => abortable(work, signal));
}

function waitNotice(call: Call, awaited: string): Disposable {
  const timer = startTimer(
    call.has("wait") ? SILENT_WAIT : Infinity,
    () => note(`Waiting for ${awaited}. Ctrl-C stops.`),
  );
  return { [Symbol.dispose]: () => clearTimeout(timer) };
}

function selectorOf(call: Call): Selector {
  const selector = parseDevice(call.operands[1]);
  if (!call.has("serial-number")) return selector;
  if (typeof selector === "string") throw invalid("--serial-number goes with VID:PID, not with a bus id.");
  return { ...selector, serialNumber: call.get("serial-number") };
}

function readPem(name: string, path: string): string {
  const text = readText(name, path);
  if (text.includes("-----BEGIN ")) return text;
  throw invalid(`${name} ${path} is not PEM text. Convert it with openssl.`);
}
