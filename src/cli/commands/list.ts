import { invalid } from "../../support/checks.ts";
import { serverName } from "../../transport/server.ts";
import { type Command, JSON_OPTION } from "../command.ts";
import { ATTACH_OPTIONS, listFrom, SERVER_OPTIONS, serverOf } from "../target/connect.ts";
import { deviceTable, named } from "../listing/device_table.ts";
import { note } from "../io/output.ts";
import { UsbIds } from "../listing/usb_ids.ts";
import { usbipLayout } from "../listing/usbip_layout.ts";
import { missingServer, serverFromEnvironment } from "../target/environment.ts";

export const list: Command = {
  operands: ["[SERVER]"],
  details: `Linux leaves out the devices that are in use. Names need read permission for the system's usb.ids.
--long attaches each device for a moment to read it, and Linux resets a device after that.`,
  options: {
    long: { help: "Add each device's own names, serial number and kind. Linux resets the devices that are read" },
    ...JSON_OPTION,
    remote: { value: "HOST", short: "r", help: 'In place of SERVER: print the layout of "usbip list -r"' },
    parsable: { short: "p", help: "Has no effect, as in usbip" },
    local: { short: "l", help: "Does not apply: run usbip on the server" },
    ...ATTACH_OPTIONS,
    ...SERVER_OPTIONS,
  },
  examples: ["pi.local", "pi.local --long", "localhost:3241 --json", "-r pi.local"],

  async run(call) {
    if (call.has("local")) {
      const advice = 'Run "usbip list -l" on the server. For more about each device, use --long.';
      throw invalid(`"list -l" does not apply: it reads the local devices. ${advice}`);
    }
    const remote = call.get("remote");
    if (remote && call.operands.length > 0) throw invalid('Name one server, as in "usbip-client list pi.local".');
    const text = remote ?? call.operands[0] ?? serverFromEnvironment();
    if (text === undefined) throw invalid(missingServer());
    const server = serverOf(call, text);
    const devices = await listFrom(call, server);
    const ids = UsbIds.ofSystem();
    const withNames = devices.map((device) => named(device, ids));
    if (call.has("long") && devices.length > 0) {
      const { longTable, readDetails } = await import("../listing/long_listing.ts");
      const detailed = await readDetails(call, server, withNames);
      await (call.has("json") ? call.output.json(detailed) : call.output.table(longTable(detailed)));
    } else if (call.has("json")) await call.output.json(withNames);
    else if (devices.length === 0) note(remote ? noneForUsbip(remote) : none(serverName(server)));
    else if (remote) await call.output.lines(usbipLayout(remote, devices, ids));
    else await call.output.table(deviceTable(withNames));
  },
};

function none(server: string): string {
  return `${server} exports no free device. Detach any client that has one, or run "usbip bind -b BUSID" there.`;
}

function noneForUsbip(host: string): string {
  return `usbip: info: no exportable devices found on ${host}`;
}
