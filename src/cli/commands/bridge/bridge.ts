import { pause } from "../../../support/timers.ts";
import { listen, type SocketAddress, type TcpListener } from "../../../transport/listen.ts";
import { hostAndPort } from "../../../transport/server.ts";
import { Bridge, IDLE } from "../../../bridge/bridge.ts";
import { DEFAULT_ADDRESS, exposureWarning, parseListenAddress } from "./listen_address.ts";
import { type Command, JSON_OPTION } from "../../command.ts";
import { DEVICE_OPTIONS } from "../../target/connect.ts";
import { asLocalFailure } from "../../io/exit.ts";
import { note } from "../../io/output.ts";
import type { PortListener } from "../../../reconnect/port_job.ts";
import { ReconnectingPort } from "../../../reconnect/reconnecting_port.ts";
import { LineErrorLog } from "../serial/line_errors.ts";
import { fixedOptionsOf, parsePortIndex, PORT_OPTIONS, settingsOf } from "../serial/port_options.ts";
import { runOnDevice } from "../serial/run_on_device.ts";

export const bridge: Command = {
  operands: ["SERVER", "DEVICE"],
  details: `Give the tool rfc2217://${
    hostAndPort(DEFAULT_ADDRESS)
  } as its port. One client is served at a time, and each starts with the
settings below. With no client, DTR and RTS are off. It runs until Ctrl-C, and with --wait it outlives a replug.`,
  options: {
    listen: {
      value: "[HOST:]PORT",
      help: `Where to listen (${hostAndPort(DEFAULT_ADDRESS)}). There is no authentication`,
    },
    ...PORT_OPTIONS,
    ...JSON_OPTION,
    ...DEVICE_OPTIONS,
  },
  examples: ["pi.local 10c4:ea60 --wait", "localhost 1209:0003 --listen 0 --json"],

  async run(call) {
    const initial = settingsOf(call);
    const at = call.get("listen", parseListenAddress) ?? DEFAULT_ADDRESS;
    const link = new ReconnectingPort({ ...initial, ...IDLE }, {
      ...fixedOptionsOf(call),
      port: call.get("index", parsePortIndex),
    });
    await using bridge = new Bridge(link, initial);
    // Before attaching, so that a port that is taken costs the device no reset.
    const listener = await listenFor(bridge, at).catch(asLocalFailure);
    await using _listening = { [Symbol.asyncDispose]: () => listener.close() };
    const address = hostAndPort(listener.bound!);
    const warning = exposureWarning(listener.bound!.hostname);
    if (warning) note(warning);

    using errors = new LineErrorLog((text) => bridge.say(text));
    const portListener: PortListener = {
      onData: (chunk, gone) => bridge.onData(chunk, gone),
      onSignals: (signals) => bridge.onSignals(signals),
      onLineError(error) {
        errors.add(error);
        bridge.onLineError(error);
      },
    };
    await runOnDevice(call, {
      ports: () => [{ port: link, listener: portListener }],
      async work({ info }) {
        // What CDC-ACM will refuse to each client is refused now.
        if (link.current!.driver === "acm") await link.current!.setFlowControl(initial.flowControl);
        if (call.has("json")) await call.output.json({ address, url: `rfc2217://${address}` }, 0);
        else note(`Serving ${info.busId} on rfc2217://${address}. Ctrl-C stops.`);
        await pause(Infinity, call.signal);
      },
      say: (text) => bridge.say(text),
    });
  },
};

async function listenFor(bridge: Bridge, at: SocketAddress): Promise<TcpListener> {
  const listener = listen(at, (client) => bridge.accept(client));
  await listener.ready;
  return listener;
}
