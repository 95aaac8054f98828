// From operands and options to a server or an attached device.
import type { AttachOptions } from "../../attach/attach.ts";
import { listDevices } from "../../attach/list_devices.ts";
import { checkSelector, type Selector } from "../../attach/selector.ts";
import type { Device } from "../../device/device.ts";
import { invalid } from "../../support/checks.ts";
import { hasCode, UsbipError } from "../../support/errors.ts";
import { abortable, pause, withDeadline } from "../../support/timers.ts";
import { parseAddress, type ServerAddress, serverName } from "../../transport/server.ts";
import type { ExportedDevice } from "../../wire/operations.ts";
import type { Call, Options } from "../command.ts";
import { waitNotice } from "../io/notice.ts";
import { note } from "../io/output.ts";
import { idsMeantBy, parseDevice } from "../values/parse_device.ts";
import { readText } from "../io/read_text.ts";
import { parseDuration, parseNumber, parseSwitch, tidied, withoutFileMarks } from "../values/values.ts";

const WAIT_INTERVAL = 250;
/** Commands run for long, and must notice a server that has died without a word. */
const KEEP_ALIVE = 5000;

export const SERVER_OPTIONS: Options = {
  timeout: { value: "TIME", help: "Give up after this long with no answer, such as 500ms or 2s (10s to connect)" },
  wait: { help: "Keep trying until the server and the device are there; --timeout is then for each try" },
  deadline: { value: "TIME", help: "Wait as --wait does, but no longer than this in all; also written --wait=TIME" },
  "tcp-port": { value: "PORT", short: "t", help: "The port, if SERVER has none" },
  tls: { help: "Speak TLS, to a proxy in front of the server" },
  ca: { value: "FILE", help: "Trust this PEM authority; implies --tls" },
  cert: { value: "FILE", help: "A PEM client certificate; implies --tls" },
  key: { value: "FILE", help: "Its private key, unless that file holds it too" },
};

/** For every command that attaches a device. */
export const ATTACH_OPTIONS: Options = {
  pipelining: { value: "on|off", help: "Whether to ask more of the server than Linux's client does (by its kind)" },
  verbose: { help: "Tell which server was recognised, and of each retry and recovery. Put this in a bug report" },
};

export const DEVICE_OPTIONS: Options = {
  "serial-number": { value: "TEXT", help: "Choose among devices with the same VID:PID" },
  configuration: { value: "N", help: "Select this configuration, not the first" },
  capture: { value: "FILE", help: "Record the traffic as pcap, for Wireshark" },
  ...ATTACH_OPTIONS,
  ...SERVER_OPTIONS,
};

export function serverOf(call: Call, text = call.operands[0]): ServerAddress {
  const address = parseAddress(tidied(text));
  const given = call.get("tcp-port", (name, value) => parseNumber(name, value, 1, 0xffff));
  if (given && given !== address.port && RegExp(`:0*${address.port}([/?]|$)`).test(tidied(text))) {
    throw invalid(`${serverName(address)} and --tcp-port ${given} name different ports. Keep one.`);
  }
  const [ca, cert, key = cert?.includes("PRIVATE KEY-----") ? cert : undefined] = ["ca", "cert", "key"].map((name) =>
    call.get(name, readPem)
  );
  if (!cert !== !key) throw invalid("A client certificate needs both --cert and --key.");
  const tls = ca || cert ? { caCerts: ca ? [ca] : undefined, cert, key } : call.has("tls") || address.tls;
  return parseAddress({ ...address, port: given ?? address.port, tls });
}

export function timeoutOf(call: Call): number | undefined {
  return call.get("timeout", parseDuration);
}

/** The options of `attach` that {@linkcode ATTACH_OPTIONS} stand for. */
export function attachOptionsOf(call: Call): Pick<AttachOptions, "pipelining" | "log"> {
  const log = (message: string): void => note(`[${(performance.now() / 1000).toFixed(3)}] ${message}`);
  return { pipelining: call.get("pipelining", parseSwitch), log: call.has("verbose") ? log : undefined };
}

export function waits(call: Call): boolean {
  return call.has("wait") || call.has("deadline");
}

/** With `--wait`, outlasts a server that is down. */
export function listFrom(call: Call, server: ServerAddress): Promise<ExportedDevice[]> {
  return awaiting(call, serverName(server), async (signal) => {
    for (;; await pause(WAIT_INTERVAL, signal)) {
      try {
        return await listDevices(server, { signal, timeout: timeoutOf(call) });
      } catch (error) {
        if (!waits(call) || !hasCode(error, "unreachable", "timeout", "closed")) throw error;
      }
    }
  });
}

/** What a command may choose in place of the command line. */
export interface DeviceDefaults {
  readonly configuration?: false;
  readonly server?: ServerAddress;
  readonly selector?: Selector;
  readonly keepAlive?: number;
  readonly capture?: WritableStream<Uint8Array>;
  /** The command has said that it waits. */
  readonly isSilent?: boolean;
}

/**
 * Attaches the device that the first two operands name, for as long as `use` runs. However that ends, the device is
 * closed, which stops its I/O with no unlinks.
 */
export async function withDevice(
  call: Call,
  use: (device: Device) => Promise<void>,
  defaults: DeviceDefaults = {},
): Promise<void> {
  // Loaded here, to spare list that time.
  const { attach } = await import("../../attach/attach.ts");
  let captureIsWhole = true;
  const [server, selector] = [defaults.server ?? serverOf(call), defaults.selector ?? selectorOf(call)];
  const device = await awaiting(
    call,
    `${checkSelector(selector)} on ${serverName(server)}`,
    async (signal) =>
      await attach(server, selector, {
        signal,
        timeout: timeoutOf(call),
        wait: waits(call),
        ...attachOptionsOf(call),
        keepAlive: defaults.keepAlive ?? KEEP_ALIVE,
        configuration: call.get("configuration", (name, text) => parseNumber(name, text, 1, 0xff)) ??
          defaults.configuration,
        capture: defaults.capture ?? await captureOf(call),
        onCaptureError({ message }) {
          captureIsWhole = false;
          note(`usbip-client: ${message}`);
        },
      }).catch((error) => Promise.reject(withHint(error, selector))),
    defaults.isSilent,
  );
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

/** Creates the file of `--capture`. */
export async function captureOf(call: Call): Promise<WritableStream<Uint8Array> | undefined> {
  return call.has("capture") ? call.get("capture", (await import("../io/files.ts")).createFile) : undefined;
}

/** Waits for `work`, unless Ctrl-C or `timeout` comes first. `missing` says what did not happen. */
export function within<T>(call: Call, work: Promise<T>, timeout: number | undefined, missing: string): Promise<T> {
  if (timeout === undefined) return abortable(work, call.signal);
  const expired = (): Error => new UsbipError("timeout", `${missing} within ${timeout} ms. Allow more with --timeout.`);
  return withDeadline({ signal: call.signal, timeout, expired }, (signal) => abortable(work, signal));
}

/** Runs `work`, which waits for `awaited`, under `--deadline`. */
export async function awaiting<T>(
  call: Call,
  awaited: string,
  work: (signal: AbortSignal) => Promise<T>,
  isSilent = false,
): Promise<T> {
  using _notice = waitNotice(awaited, isSilent ? false : waits(call) || undefined);
  const timeout = call.get("deadline", parseDuration) ?? Infinity;
  const expired = (): Error => new UsbipError("timeout", `Gave up waiting for ${awaited} after ${timeout} ms.`);
  return await withDeadline({ signal: call.signal, timeout, expired }, work);
}

/** The library cannot know that a missing bus id was meant as ids. */
function withHint(error: unknown, selector: Selector): unknown {
  const ids = typeof selector === "string" && idsMeantBy(selector);
  if (!ids || !hasCode(error, "not-found", "refused")) return error;
  const [problem] = error.message.split(/(?<=\.) /);
  return new UsbipError(error.code, `${problem} That was taken for a bus id. For ids, write ${ids}.`);
}

export function selectorOf(call: Call): Selector {
  const selector = parseDevice(call.operands[1]);
  if (!call.has("serial-number")) return selector;
  if (typeof selector === "string") throw invalid("--serial-number goes with VID:PID, not with a bus id.");
  return { ...selector, serialNumber: withoutFileMarks(call.get("serial-number")!) };
}

function readPem(name: string, path: string): string {
  const text = readText(name, path);
  if (text.includes("-----BEGIN ")) return text;
  if (text.trim() === "") throw invalid(`${name} ${path} is empty.`);
  throw invalid(
    `${name} ${path} is not PEM text. If it is DER, convert it: openssl ${
      name === "--key" ? "pkey" : "x509"
    } -inform der -in FILE`,
  );
}
