import type { Device } from "../../../mod.ts";
import {
  type FoundSerialPort,
  openSerial,
  type SerialDriver,
  type SerialPort as DriverPort,
} from "../../drivers/serial/mod.ts";
import type { OpenResource } from "../discovery/open_state.ts";
import { domError } from "../platform/dom_error.ts";
import { PortInput } from "./port_input.ts";
import type { SerialOptions } from "./options.ts";
import { PortOutput } from "./port_output.ts";

/** Milliseconds that closing gives to written data, beyond what it takes at the baud rate. */
const FLUSH_MARGIN = 500;
const MAX_FLUSH_TIME = 5000;
const MAX_BITS_PER_CHARACTER = 12;

/**
 * A port that was found, and the driver that the user named to find it. Naming one can change the numbers of the ports.
 * @internal
 */
export interface PortChoice extends FoundSerialPort {
  readonly chosenDriver: SerialDriver | undefined;
}

/** An open port: the driver's, and the streams around it. */
export class PortSession implements OpenResource {
  readonly port: DriverPort;
  readonly input: PortInput;
  readonly output: PortOutput;
  #loss: Error | undefined;

  static async open(device: Device, found: PortChoice, options: Required<SerialOptions>): Promise<PortSession> {
    const { port, driver, chosenDriver } = found;
    const { bufferSize, flowControl, ...coding } = options;
    const opened = await openSerial(device, {
      ...coding,
      port,
      driver: chosenDriver,
      // CDC-ACM has no request for it, and operating systems open such a port all the same.
      flowControl: driver === "acm" ? "none" : flowControl,
      failOnLineError: true,
    });
    return new PortSession(opened, device, bufferSize);
  }

  private constructor(port: DriverPort, device: Device, bufferSize: number) {
    this.port = port;
    this.input = new PortInput(port, device, bufferSize);
    this.output = new PortOutput(port, device, bufferSize);
  }

  /** Makes both streams fail with `loss`: the input at once, and the output when the session closes. */
  endStreams(loss: Error): void {
    this.input.end(this.#loss = loss);
  }

  /**
   * The standard discards unsent data. But programs write a few bytes and close, and count on those having left, which
   * here takes a round trip. So writes that have resolved get the time that they need, and only a stuck one is lost.
   */
  async close(): Promise<void> {
    this.input.end();
    await this.output.end(
      this.#loss ?? domError("InvalidStateError", "The port has been closed."),
      () => this.#flushTime,
    );
    await this.port.close({ timeout: this.#flushTime }).catch(() => {});
  }

  get #flushTime(): number {
    const sendTime = 1000 * MAX_BITS_PER_CHARACTER * this.output.unconfirmed / this.port.lineCoding.baudRate;
    return Math.min(FLUSH_MARGIN + sendTime, MAX_FLUSH_TIME);
  }
}
