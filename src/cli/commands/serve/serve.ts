import { usbId } from "../../../support/text.ts";
import { pause } from "../../../support/timers.ts";
import { DEFAULT_PORT } from "../../../transport/server.ts";
import { type Command, JSON_OPTION } from "../../command.ts";
import { asLocalFailure } from "../../io/exit.ts";
import { note } from "../../io/output.ts";
import { parseNumber, tidied } from "../../values/values.ts";
import { serveVirtualDevices } from "./virtual_devices.ts";

export const serve: Command = {
  operands: [],
  details: "It runs until Ctrl-C.",
  options: {
    port: { value: "PORT", help: `The port, or 0 for a free one (${DEFAULT_PORT})`, looksLike: /^\d+$/ },
    host: { value: "ADDRESS", help: "The address (127.0.0.1). Whoever can reach it can use the devices" },
    all: { help: "Add a disk and four serial adapters, at 1-5 to 1-9" },
    ...JSON_OPTION,
  },
  examples: ["", "--all --port 0 --json"],

  async run(call) {
    const port = call.get("port", (name, text) => parseNumber(name, text, 0, 0xffff)) ?? DEFAULT_PORT;
    const { server, devices } = await serveVirtualDevices({
      port,
      hostname: call.get("host", (_, text) => tidied(text)),
      all: call.has("all"),
    }).catch(asLocalFailure);
    try {
      if (call.has("json")) await call.output.json({ address: server.address, devices }, 0);
      else {
        note(`Serving on ${server.address}. Ctrl-C stops.`);
        const rows = devices.map((device) => [device.busId, usbId(device), device.description]);
        await call.output.table([["BUS ID", "VID:PID", "DEVICE"], ...rows]);
        if (!call.has("all") && call.output.isTerminal) note("With --all, there are a disk and serial adapters too.");
      }
      await pause(Infinity, call.signal);
    } finally {
      await server.close();
    }
  },
};
