import { readStrings } from "../../../device/read_strings.ts";
import { usbId } from "../../../support/text.ts";
import { type Command, JSON_OPTION } from "../../command.ts";
import { DEVICE_OPTIONS, timeoutOf, withDevice } from "../../target/connect.ts";
import { named } from "../../listing/device_table.ts";
import { classStringIndexes } from "./class_descriptors.ts";
import { DescriptorTree } from "./descriptor_tree.ts";
import { readReports } from "./read_report_descriptors.ts";
import { UsbIds } from "../../listing/usb_ids.ts";

export const inspect: Command = {
  operands: ["SERVER", "DEVICE"],
  details: `It decodes CDC and HID descriptors too. It selects a configuration only if asked to, or if a HID device
gives no report descriptor without one. Linux resets the device afterwards, as after any client.`,
  options: { ...JSON_OPTION, ...DEVICE_OPTIONS },
  examples: ["localhost 1209:0003", "pi.local 1-1.4 --json"],

  run: (call) =>
    withDevice(call, async (device) => {
      const { info, descriptor, configurations } = device;
      const [ids, timeout] = [UsbIds.ofSystem(), timeoutOf(call)];
      if (call.has("json")) {
        const strings = Object.fromEntries(await readStrings(device, timeout));
        return await call.output.json({ info: named(info, ids), descriptor, configurations, strings });
      }
      const settings = configurations.flatMap(({ interfaces }) => interfaces).flatMap(({ alternates }) => alternates);
      const reading = Promise.all([
        readStrings(device, timeout),
        device.getStrings(settings.flatMap(classStringIndexes), { timeout }),
      ]).then(([usual, more]) => new Map([...usual, ...more]));
      const [strings, reports] = await Promise.all([reading, readReports(device, reading, timeout)]);
      const heading = `Device ${info.busId}: ID ${usbId(descriptor)}, ${info.speed} speed`;
      await call.output.lines([heading, ...new DescriptorTree(strings, reports, ids).lines(device)]);
    }, { configuration: false }),
};
