import type { ResetWay } from "../drivers/serial/mod.ts";
import type { PortSettings } from "../reconnect/port_settings.ts";

/** How a port is served. */
export interface BridgeOptions {
  /** What each client starts with. */
  readonly settings: PortSettings;
  /** Whether clients send and get plain bytes. Otherwise they speak RFC 2217. */
  readonly raw: boolean;
  /** Done as each client starts. */
  readonly reset: ResetWay | undefined;
  /** Tells the user of an event. If an error is behind it, that is given too. */
  report(text: string, error?: unknown): void;
  /** Told of a client that seems to expect the other of the two protocols. */
  onWrongProtocol(): void;
}
