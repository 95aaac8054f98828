import { readStrings } from "../../device/read_strings.ts";
import { usbId } from "../../support/text.ts";
import { type Command, JSON_OPTION } from "../command.ts";
import { DEVICE_OPTIONS, timeoutOf, withDevice } from "../connect.ts";
import { DescriptorTree } from "../descriptor_tree.ts";
import { named } from "../device_table.ts";
import { UsbIds } from "../usb_ids.ts";

export const inspect: Command = {
  name: "inspect",
  summary: "Show a device's descriptors and strings",
  operands: ["SERVER", "DEVICE"],
  details: "It selects no configuration unless asked to. Linux resets the device afterwards, as after any client.",
  options: { ...JSON_OPTION, ...DEVICE_OPTIONS },
  examples: ["localhost 1209:0003", "pi.local 1-1.4 --json"],

  run: (call) =>
    withDevice(call, async (device) => {
      const { info, descriptor, configurations } = device;
      const strings = await readStrings(device, timeoutOf(call));
      const ids = UsbIds.ofSystem();
      if (call.has("json")) {
        const data = { info: named(info, ids), descriptor, configurations, strings: Object.fromEntries(strings) };
        return await call.output.json(data);
      }
      const heading = `Device ${info.busId}: ID ${usbId(descriptor)}, ${info.speed} speed`;
      await call.output.lines([heading, ...new DescriptorTree(strings, ids).lines(device)]);
    }, { configuration: false }),
};
