import { Bridge, IDLE } from "../../../bridge/bridge.ts";
import type { PortWithListener } from "../../../reconnect/port_job.ts";
import { ReconnectingPort } from "../../../reconnect/reconnecting_port.ts";
import { listen, type SocketAddress } from "../../../transport/listen.ts";
import type { Call } from "../../command.ts";
import { forCommandLine } from "../../io/error_wording.ts";
import { asLocalFailure } from "../../io/exit.ts";
import { note } from "../../io/output.ts";
import { LineErrorLog } from "../serial/line_errors.ts";
import { fixedOptionsOf, resetWayOf, settingsOf } from "../serial/port_options.ts";

const WRONG_PROTOCOL = {
  telnet:
    "This client speaks no Telnet, so its ff bytes are lost and the board's are doubled. For avrdude, stm32flash, " +
    "socket:// and other plain TCP clients, run the bridge with --raw.",
  raw: "This client seems to speak Telnet, which now goes to the board as data. For rfc2217://, leave --raw out.",
};

/** One of the device's ports, and the TCP port at which it is served. */
export interface ServedPort extends PortWithListener, AsyncDisposable {
  readonly address: SocketAddress;
}

/** Starts to listen for the port with this `index`. `label` goes in front of all that is said of it. */
export async function servePort(
  call: Call,
  index: number | undefined,
  at: SocketAddress,
  label = "",
): Promise<ServedPort> {
  const [settings, raw] = [settingsOf(call), call.has("raw")];
  const say = (text: string): void => note(label + text);
  const port = new ReconnectingPort({ ...settings, ...IDLE }, { ...fixedOptionsOf(call), port: index });
  const bridge = new Bridge(port, {
    settings,
    raw,
    reset: resetWayOf(call),
    report: (text, error) => say(error === undefined ? text : `${text} ${forCommandLine(error)}`),
    onWrongProtocol: () => say(WRONG_PROTOCOL[raw ? "raw" : "telnet"]),
  });
  try {
    const listener = listen(at, (client) => bridge.accept(client));
    await listener.ready;
    const errors = new LineErrorLog(say);
    return {
      port,
      address: listener.bound!,
      listener: {
        onData: (chunk, gone) => bridge.onData(chunk, gone),
        onSignals: (signals) => bridge.onSignals(signals),
        onLineError(error) {
          errors.add(error);
          bridge.onLineError(error);
        },
      },
      async [Symbol.asyncDispose]() {
        errors[Symbol.dispose]();
        await Promise.all([listener.close(), bridge[Symbol.asyncDispose]()]);
      },
    };
  } catch (error) {
    return asLocalFailure(error);
  }
}
