import { NO_BYTES } from "../../support/bytes.ts";
import { invalid } from "../../support/checks.ts";
import { Queue } from "../../support/queue.ts";
import { endpointName } from "../../support/text.ts";
import { type Command, QUIET_OPTION } from "../command.ts";
import { DEVICE_OPTIONS, timeoutOf, withDevice, within } from "../connect.ts";
import { activate, DEPTH_OPTION, depthOf, SIZE_OPTION, sizeOf } from "../endpoint.ts";
import { inputIsTerminal, readInput } from "../input.ts";
import { Progress } from "../progress.ts";
import { parseBytes, parseEndpoint } from "../values.ts";

export const write: Command = {
  name: "write",
  summary: "Write to a bulk or interrupt endpoint",
  operands: ["SERVER", "DEVICE", "ENDPOINT", "[DATA...]"],
  details: `DATA is hexadecimal bytes. Without it, standard input is sent as it is, in transfers of --size bytes,
so that how a pipe cuts it up makes no short packets.`,
  options: {
    "zero-packet": { help: "End data that fills whole packets with an empty one" },
    ...SIZE_OPTION,
    ...DEPTH_OPTION,
    ...QUIET_OPTION,
    ...DEVICE_OPTIONS,
  },
  examples: ["localhost 1-2 0x02 de ad be ef", "pi.local 1209:0002 02 < firmware.bin"],

  run(call) {
    const address = parseEndpoint(call.operands[2], "out");
    const typed = call.operands.length > 3 ? parseBytes("DATA", call.operands.slice(3).join(" ")) : undefined;
    if (!typed && inputIsTerminal()) throw invalid("Give DATA as hexadecimal bytes, or pipe it in.");
    const [sizeFor, depth, timeout] = [sizeOf(call), depthOf(call), timeoutOf(call)];

    return withDevice(call, async (device) => {
      const endpoint = await activate(device, address);
      using progress = new Progress("Wrote", { quiet: call.has("quiet"), live: true });
      const writes = new Queue<Promise<void>>();
      // A failure must end the command even while it waits for more input.
      const failure = new AbortController();
      const stopped = AbortSignal.any([call.signal, failure.signal]);
      device.closed.then((cause) => failure.abort(cause));

      const send = (data: Uint8Array): void =>
        writes.push(
          device.write(address, data).then((count) => void (progress.bytes += count), (e) => failure.abort(e)),
        );
      const settle = async (): Promise<void> => {
        await within(call, writes.shift()!, timeout, `${endpointName(address)} took no more data`);
        stopped.throwIfAborted();
      };

      let total = 0;
      const size = sizeFor(endpoint);
      for (let data; (data = typed?.subarray(total, total + size) ?? await readInput(size, stopped)).length > 0;) {
        send(data);
        total += data.length;
        if (writes.size >= depth) await settle();
      }
      const needsEmptyPacket = call.has("zero-packet") ? total % endpoint.maxPacketSize === 0 : typed?.length === 0;
      if (needsEmptyPacket) send(NO_BYTES);
      while (writes.size > 0) await settle();
    });
  },
};
