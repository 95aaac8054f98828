import { invalid } from "../../support/checks.ts";
import { DEFAULT_TIMEOUT, MAX_CONTROL_SIZE } from "../../support/limits.ts";
import { IN, type Setup } from "../../usb/setup.ts";
import { type Command, JSON_OPTION } from "../command.ts";
import { DEVICE_OPTIONS, timeoutOf, withDevice, within } from "../target/connect.ts";
import { dataOf } from "../values/data.ts";
import { counted, hexDump } from "../io/format.ts";
import { waitNotice } from "../io/notice.ts";
import { note } from "../io/output.ts";
import { parseSetup, parseSize } from "../values/values.ts";

export const control: Command = {
  operands: ["SERVER", "DEVICE", "TYPE", "REQUEST", "VALUE", "INDEX", "[LENGTH | DATA...]"],
  details: `TYPE, REQUEST, VALUE and INDEX are bmRequestType, bRequest, wValue and wIndex, in hexadecimal.
If bit 7 of TYPE is set, up to LENGTH bytes (decimal) are read: a hex dump on a terminal, raw in a pipe.
Otherwise DATA is sent: hexadecimal bytes, or - for standard input.`,
  options: { ...JSON_OPTION, hex: { help: "Print a hex dump even in a pipe" }, ...DEVICE_OPTIONS },
  examples: ["localhost 1-1 80 06 0100 0000 18", "localhost 1-1 0x40 0x5b 0 0 de ad be ef"],

  checkOperands: parseRequest,

  async run(call) {
    const { output } = call;
    const { setup, isIn, rest } = parseRequest(call.operands);
    const length = isIn ? parseSize("LENGTH", rest[0], 0, MAX_CONTROL_SIZE) : 0;
    const sent = await dataOf("DATA", isIn ? [] : rest, { max: MAX_CONTROL_SIZE, signal: call.signal });
    const timeout = timeoutOf(call) ?? DEFAULT_TIMEOUT;
    const answer = async <T>(work: Promise<T>): Promise<T> => {
      using _notice = waitNotice("the device's answer");
      return await within(call, work, timeout, "The device did not answer");
    };

    // No keep-alive: it would wait behind a slow request, and give up before --timeout.
    await withDevice(call, async (device) => {
      if (!isIn) {
        const actualLength = await answer(device.controlOut(setup, sent));
        return call.has("json")
          ? output.json({ actualLength, data: "" })
          : note(`Sent ${counted(actualLength, "byte")}.`);
      }
      const data = await answer(device.controlIn(setup, length));
      if (call.has("json")) await output.json({ actualLength: data.length, data });
      else if (data.length === 0) note("The device answered with no data.");
      else await (output.isTerminal || call.has("hex") ? output.lines(hexDump(data)) : output.bytes(data));
    }, { keepAlive: 0 });
  },
};

/** `rest` is LENGTH, or the words of DATA. */
function parseRequest(operands: readonly string[]): { setup: Setup; isIn: boolean; rest: string[] } {
  const setup = parseSetup(operands.slice(2, 6));
  const rest = operands.slice(6);
  const isIn = (setup.requestType & IN) !== 0;
  if (isIn && rest.length !== 1) throw invalid("Bit 7 of TYPE is set, so this reads. Give one LENGTH after INDEX.");
  return { setup, isIn, rest };
}
