import type { Device } from "../../device/device.ts";
import { StreamDepth } from "../../device/stream_depth.ts";
import { NO_BYTES } from "../../support/bytes.ts";
import { invalid } from "../../support/checks.ts";
import { TransferError, UsbipError } from "../../support/errors.ts";
import { Queue } from "../../support/queue.ts";
import { endpointName } from "../../support/text.ts";
import { pause } from "../../support/timers.ts";
import { type Command, QUIET_OPTION } from "../command.ts";
import { DEVICE_OPTIONS, timeoutOf, withDevice, within } from "../target/connect.ts";
import { namesInput } from "../values/data.ts";
import { activate, DEPTH_OPTION, depthOf, SIZE_OPTION, sizeOf } from "../target/endpoint.ts";
import { inputIsTerminal, readInput } from "../io/input.ts";
import { isDueToLeaving, LEAVING_TIME } from "../../reconnect/leaving.ts";
import { Progress } from "../io/progress.ts";
import { parseBytes } from "../values/parse_bytes.ts";
import { parseEndpoint } from "../values/values.ts";

export const write: Command = {
  operands: ["SERVER", "DEVICE", "ENDPOINT", "[DATA...]"],
  details: `DATA is hexadecimal bytes. Without it, or with -, standard input is sent as it is, in transfers of --size
bytes, so that how a pipe cuts it up makes no short packets. The device may leave once it has all the data.`,
  options: {
    "zero-packet": { help: "End data that fills whole packets with an empty one" },
    ...SIZE_OPTION,
    ...DEPTH_OPTION,
    ...QUIET_OPTION,
    ...DEVICE_OPTIONS,
  },
  examples: ["localhost 1-2 0x02 de ad be ef", "pi.local 1209:0002 02 - < firmware.bin"],

  checkOperands: (operands) => void parseEndpoint(operands[2], "out"),

  run(call) {
    const address = parseEndpoint(call.operands[2], "out");
    const given = call.operands.slice(3);
    if (given.length === 0 && inputIsTerminal()) throw invalid("Give DATA as hexadecimal bytes, or pipe it in.");
    const typed = given.length === 0 || namesInput(given) ? undefined : parseBytes("DATA", ...given);
    const [sizeFor, givenDepth, timeout] = [sizeOf(call), depthOf(call), timeoutOf(call)];

    return withDevice(call, async (device) => {
      const endpoint = await activate(device, address);
      using progress = new Progress("Wrote", { quiet: call.has("quiet"), live: !inputIsTerminal() || !!typed });
      using writer = new ProgressWriter(device, address, progress);
      const stopped = AbortSignal.any([call.signal, writer.failed]);
      const settle = (): Promise<void> =>
        within(call, writer.settleOldest(), timeout, `${endpointName(address)} took no more data`);

      let total = 0;
      const [size, depth] = [sizeFor(endpoint), new StreamDepth(device, givenDepth)];
      for (let data; (data = typed?.subarray(total, total + size) ?? await readInput(size, stopped)).length > 0;) {
        writer.send(data);
        total += data.length;
        while (!depth.allows(writer.unsettled + 1, (writer.unsettled + 1) * size)) {
          await settle();
          depth.count(true);
        }
      }
      const needsEmptyPacket = call.has("zero-packet") ? total % endpoint.maxPacketSize === 0 : typed?.length === 0;
      if (needsEmptyPacket) writer.send(NO_BYTES);
      while (writer.unsettled > 0) await settle();
    });
  },
};

/** Writes with several transfers in flight. A bootloader leaves as soon as it has its image, which is no failure. */
class ProgressWriter implements Disposable {
  readonly #device: Device;
  readonly #address: number;
  readonly #progress: Progress;
  readonly #writes = new Queue<Promise<void>>();
  readonly #failure = new AbortController();
  /** Ends the wait for more input: at a failed write, or when the device has left and the input goes on. */
  readonly failed = this.#failure.signal;

  constructor(device: Device, address: number, progress: Progress) {
    this.#device = device;
    this.#address = address;
    this.#progress = progress;
    device.closed.then(async (cause) => {
      await pause(progress.bytes > 0 || this.unsettled > 0 ? LEAVING_TIME : 0, this.failed);
      this.#failure.abort(cause);
    }).catch(() => {});
  }

  get unsettled(): number {
    return this.#writes.size;
  }

  send(data: Uint8Array): void {
    this.#writes.push(this.#write(data).catch((error) => this.#failure.abort(error)));
  }

  async settleOldest(): Promise<void> {
    await this.#writes.shift();
    this.failed.throwIfAborted();
  }

  [Symbol.dispose](): void {
    this.#failure.abort();
  }

  async #write(data: Uint8Array): Promise<void> {
    const count = await this.#device.write(this.#address, data).catch(async (error) => {
      const taken = error instanceof TransferError ? error.completion.actualLength : 0;
      const isAllTaken = taken === data.length && taken + this.#progress.bytes > 0;
      if (isAllTaken && await isDueToLeaving(error, this.#device)) return taken;
      throw error;
    });
    this.#progress.bytes += count;
    if (count < data.length) {
      throw new UsbipError("transfer", `${endpointName(this.#address)} took only ${count} of ${data.length} bytes.`);
    }
  }
}
