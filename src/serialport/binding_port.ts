import { findSerialPorts, openSerial, type SerialOptions, type SerialPort } from "../drivers/serial/mod.ts";
import { writeTo } from "../reconnect/reconnecting_port.ts";
import { NO_BYTES } from "../support/bytes.ts";
import { hasStatus } from "../support/errors.ts";
import type { Hold } from "../web/discovery/web_api.ts";

/** The options of a `SerialPort`, as `@serialport/bindings-interface` has them. */
export interface PortOpenOptions {
  /** A bus id or `VID:PID`, with `/N` after it for a later port. */
  path: string;
  /** Bits per second. */
  baudRate: number;
  /** 8 by default. */
  dataBits?: 5 | 6 | 7 | 8;
  /** 1 by default. */
  stopBits?: 1 | 1.5 | 2;
  /** `"none"` by default. */
  parity?: string;
  /** Hardware flow control. As on Linux, it has no effect on CDC-ACM. */
  rtscts?: boolean;
  /** Software flow control, in both directions. */
  xon?: boolean;
  /** The same as `xon`. */
  xoff?: boolean;
  /** Has no effect. */
  xany?: boolean;
  /** Has no effect: a port always has one user. */
  lock?: boolean;
  /** Has no effect: DTR and RTS always fall when the port closes. */
  hupcl?: boolean;
}

/** An open port, as `@serialport/stream` uses it. */
export interface BindingPort {
  /** With the defaults filled in. */
  readonly openOptions: Required<PortOpenOptions>;
  /** False from when `close` is called. */
  isOpen: boolean;
  /** Sends what has been written, and lets go of the device. Calls under way reject, with `canceled` set. */
  close(): Promise<void>;
  /** Waits for at least one byte. It rejects if the device has left, and the stream then closes as `disconnected`. */
  read<Bytes extends Uint8Array>(
    buffer: Bytes,
    offset: number,
    length: number,
  ): Promise<{ buffer: Bytes; bytesRead: number }>;
  /** Resolves once the data is on its way. */
  write(buffer: Uint8Array): Promise<void>;
  /** Changes the baud rate. */
  update(options: { baudRate: number }): Promise<void>;
  /** Sets DTR, RTS and the break state. */
  set(options: { brk?: boolean; dtr?: boolean; rts?: boolean }): Promise<void>;
  /** The lines that the device drives. */
  get(): Promise<{ cts: boolean; dsr: boolean; dcd: boolean }>;
  /** The rate that was last set. */
  getBaudRate(): Promise<{ baudRate: number }>;
  /** Drops what has not been read or sent, like `tcflush`. */
  flush(): Promise<void>;
  /** Waits until all that has been written has left the device, like `tcdrain`. */
  drain(): Promise<void>;
}

const DEFAULTS = {
  dataBits: 8,
  stopBits: 1,
  parity: "none",
  rtscts: false,
  xon: false,
  xoff: false,
  xany: false,
  lock: true,
  hupcl: true,
} as const;

/** Takes `hold` over, and releases it if the port cannot be opened. */
export async function openBindingPort(
  hold: Hold,
  given: PortOpenOptions,
  choice: Pick<SerialOptions, "port" | "driver" | "latencyTimer">,
): Promise<BindingPort> {
  const set = Object.entries(given).filter(([, value]) => value !== undefined);
  const options = { ...DEFAULTS, ...Object.fromEntries(set) } as Required<PortOpenOptions>;
  const { baudRate, dataBits, stopBits, rtscts, xon, xoff } = options;
  try {
    const isAcm = findSerialPorts(hold.device, choice)[choice.port!]?.driver === "acm";
    const flowControl = rtscts && !isAcm ? "hardware" : xon || xoff ? "software" : "none";
    const parity = options.parity as SerialOptions["parity"];
    return new OpenBindingPort(
      await openSerial(hold.device, { baudRate, dataBits, stopBits, parity, flowControl, ...choice }),
      hold,
      options,
    );
  } catch (error) {
    await hold.release();
    throw error;
  }
}

class OpenBindingPort implements BindingPort {
  readonly openOptions: Required<PortOpenOptions>;
  isOpen = true;
  readonly #port: SerialPort;
  readonly #hold: Hold;
  /** What the driver gave that did not fit into the last read. */
  #rest: Uint8Array = NO_BYTES;

  constructor(port: SerialPort, hold: Hold, options: Required<PortOpenOptions>) {
    this.openOptions = options;
    this.#port = port;
    this.#hold = hold;
  }

  async close(): Promise<void> {
    if (!this.isOpen) throw new Error("Port is not open");
    this.isOpen = false;
    // As with close(2), data that could not be sent does not keep the port open.
    await this.#port.close().catch(() => {});
    await this.#hold.release();
  }

  async read<Bytes extends Uint8Array>(
    buffer: Bytes,
    offset: number,
    length: number,
  ): Promise<{ buffer: Bytes; bytesRead: number }> {
    if (this.#rest.length === 0) this.#rest = await this.#call((port) => port.read());
    const part = this.#rest.subarray(0, length);
    buffer.set(part, offset);
    this.#rest = this.#rest.subarray(part.length);
    return { buffer, bytesRead: part.length };
  }

  write(buffer: Uint8Array): Promise<void> {
    return this.#call((port) => writeTo(port, buffer));
  }

  update({ baudRate }: { baudRate: number }): Promise<void> {
    return this.#call((port) =>
      port.setLineCoding({ ...port.lineCoding, baudRate }).catch((error) => {
        // Many a CDC-ACM device has no UART, and stalls its settings. Linux tells a program nothing of that either.
        if (port.driver !== "acm" || !hasStatus(error, "stall")) throw error;
      })
    );
  }

  set({ brk = false, dtr, rts }: { brk?: boolean; dtr?: boolean; rts?: boolean }): Promise<void> {
    return this.#call((port) => port.setSignals({ dataTerminalReady: dtr, requestToSend: rts, break: brk }));
  }

  async get(): Promise<{ cts: boolean; dsr: boolean; dcd: boolean }> {
    const { clearToSend, dataSetReady, dataCarrierDetect } = await this.#call((port) => port.getSignals());
    return { cts: clearToSend, dsr: dataSetReady, dcd: dataCarrierDetect };
  }

  getBaudRate(): Promise<{ baudRate: number }> {
    return this.#call(({ lineCoding: { baudRate } }) => Promise.resolve({ baudRate }));
  }

  flush(): Promise<void> {
    this.#rest = NO_BYTES;
    return this.#call((port) => port.purge("both"));
  }

  drain(): Promise<void> {
    return this.#call((port) => port.drain());
  }

  /** The stream takes any error for an unplug, unless it is marked as `canceled`. */
  async #call<T>(work: (port: SerialPort) => Promise<T>): Promise<T> {
    try {
      if (!this.isOpen) throw new Error("Port is not open");
      return await work(this.#port);
    } catch (cause) {
      throw this.isOpen ? cause : Object.assign(new Error("Port is not open", { cause }), { canceled: true });
    }
  }
}
