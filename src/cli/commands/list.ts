import { invalid } from "../../support/checks.ts";
import { serverName } from "../../transport/server.ts";
import { type Command, JSON_OPTION } from "../command.ts";
import { listFrom, SERVER_OPTIONS, serverOf } from "../target/connect.ts";
import { deviceTable, named } from "../listing/device_table.ts";
import { note } from "../io/output.ts";
import { UsbIds } from "../listing/usb_ids.ts";
import { usbipLayout } from "../listing/usbip_layout.ts";

export const list: Command = {
  operands: ["[SERVER]"],
  details: "Linux leaves out the devices that are in use. Names need read permission for the system's usb.ids.",
  options: {
    ...JSON_OPTION,
    remote: { value: "HOST", short: "r", help: 'In place of SERVER: print the layout of "usbip list -r"' },
    parsable: { short: "p", help: "Has no effect, as in usbip" },
    local: { short: "l", help: "Does not apply: run usbip on the server" },
    ...SERVER_OPTIONS,
  },
  examples: ["pi.local", "localhost:3241 --json", "-r pi.local"],

  async run(call) {
    if (call.has("local")) {
      throw invalid('"list -l" does not apply: it reads the local devices. Run "usbip list -l" on the server.');
    }
    const remote = call.get("remote");
    if (!remote === (call.operands.length === 0)) throw invalid('Name one server, as in "usbip-client list pi.local".');
    const server = serverOf(call, remote);
    const devices = await listFrom(call, server);
    const ids = UsbIds.ofSystem();
    const withNames = devices.map((device) => named(device, ids));
    if (call.has("json")) await call.output.json(withNames);
    else if (devices.length === 0) note(remote ? noneForUsbip(remote) : none(serverName(server)));
    else if (remote) await call.output.lines(usbipLayout(remote, devices, ids));
    else await call.output.table(deviceTable(withNames));
  },
};

function none(server: string): string {
  return `${server} exports no free device. Run "usbip bind -b BUSID" there, or detach the client that has it.`;
}

function noneForUsbip(host: string): string {
  return `usbip: info: no exportable devices found on ${host}`;
}
