import { findSerialPorts } from "../../../drivers/serial/mod.ts";
import { pause } from "../../../support/timers.ts";
import { hostAndPort } from "../../../transport/server.ts";
import { DEFAULT_ADDRESS, exposureWarning, parseListenAddress } from "./listen_address.ts";
import { type Command, JSON_OPTION } from "../../command.ts";
import { DEVICE_OPTIONS } from "../../target/connect.ts";
import { note } from "../../io/output.ts";
import { fixedOptionsOf, parsePortIndex, PORT_OPTIONS, settingsOf } from "../serial/port_options.ts";
import { runOnDevice } from "../serial/run_on_device.ts";
import { servePort } from "./served_port.ts";

const DEFAULT_PLACE = hostAndPort(DEFAULT_ADDRESS);

export const bridge: Command = {
  operands: ["SERVER", "DEVICE"],
  details:
    `Give the tool rfc2217://${DEFAULT_PLACE} as its port. With --raw, give it socket://${DEFAULT_PLACE} (esptool, pyserial)
or net:${DEFAULT_PLACE} (avrdude). One client is served at a time, and each starts with the settings below.
With no client, DTR and RTS are off. It runs until Ctrl-C, and with --wait it outlives a replug.`,
  options: {
    listen: { value: "[HOST:]PORT", help: `Where to listen (${DEFAULT_PLACE}). There is no authentication` },
    raw: { help: "Carry plain bytes, with no Telnet. Clients then cannot change the settings or the lines" },
    ...PORT_OPTIONS,
    reset: { ...PORT_OPTIONS.reset, help: PORT_OPTIONS.reset.help.replace("first", "for each client") },
    index: { value: "N|all", help: "Which of the device's ports, counted from 0; or all, on consecutive TCP ports" },
    ...JSON_OPTION,
    ...DEVICE_OPTIONS,
  },
  examples: [
    "pi.local 10c4:ea60 --wait",
    "pi.local 2341:0043 --raw",
    "pi.local 0403:6011 --index all --latency-timer 1",
    "localhost 1209:0003 --listen 0 --json",
  ],

  async run(call) {
    const at = call.get("listen", parseListenAddress) ?? DEFAULT_ADDRESS;
    const servesAll = call.get("index")?.trim().toLowerCase() === "all";
    const label = (index: number): string => servesAll ? `Port ${index}: ` : "";
    // This comes before attaching, so that a TCP port that is taken costs the device no reset.
    const served = [await servePort(call, servesAll ? 0 : call.get("index", parsePortIndex), at, label(0))];
    await using _listening = {
      [Symbol.asyncDispose]: async () => void await Promise.all(served.map((port) => port[Symbol.asyncDispose]())),
    };
    const warning = exposureWarning(served[0].address.hostname);
    if (warning) note(warning);

    await runOnDevice(call, {
      async ports(device) {
        const count = servesAll ? findSerialPorts(device, fixedOptionsOf(call)).length : 1;
        for (let index = 1; index < count; index++) {
          const next = servePort(call, index, { ...at, port: served[0].address.port + index }, label(index));
          // The system chose the first TCP port, and the ones after it may be taken.
          served.push(await (at.port === 0 ? next.catch(() => servePort(call, index, at, label(index))) : next));
        }
        return served;
      },
      async work({ info }) {
        for (const [index, { port, address }] of served.entries()) {
          // A client may ask CDC-ACM for hardware flow control, as on Linux. The user is told that it has none.
          if (port.current!.driver === "acm" && settingsOf(call).flowControl === "hardware") {
            await port.current!.setFlowControl("hardware");
          }
          const url = `${call.has("raw") ? "socket" : "rfc2217"}://${hostAndPort(address)}`;
          if (call.has("json")) {
            await call.output.json({ address: hostAndPort(address), url, ...servesAll && { index } }, 0);
          } else note(`${label(index)}Serving ${info.busId} on ${url}. Ctrl-C stops.`);
        }
        await pause(Infinity, call.signal);
      },
      say: note,
    });
  },
};
