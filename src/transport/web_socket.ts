// USB/IP's bytes in binary messages, which is what a WebSocket-to-TCP proxy such as websockify carries.
import { UsbipError } from "../support/errors.ts";
import { abortable, type Timer } from "../support/timers.ts";
import { ChunkQueue } from "./chunk_queue.ts";
import type { Transport } from "./transport.ts";

/** A write waits while more than this is unsent. An unlink cannot overtake what a WebSocket has taken. */
const MAX_UNSENT = 256 << 10;
/**
 * No event tells that a WebSocket has drained. A waiting write checks when a message comes, and at least this often.
 */
const LONGEST_PAUSE = 32;

export async function openWebSocket(url: string, signal: AbortSignal): Promise<Transport> {
  const socket = new WebSocket(url);
  const transport = new WebSocketTransport(socket);
  const opening = new Promise((resolve, reject) => {
    socket.onopen = resolve;
    socket.onerror = socket.onclose = (event: Event) => reject(failedToOpen(url, event));
  });
  try {
    await abortable(opening, signal);
    return transport;
  } catch (error) {
    transport.close();
    throw error;
  }
}

class WebSocketTransport implements Transport {
  readonly #socket: WebSocket;
  readonly #input = new ChunkQueue();
  #wakeWriter: (() => void) | undefined;

  constructor(socket: WebSocket) {
    this.#socket = socket;
    socket.binaryType = "arraybuffer";
    socket.addEventListener("message", ({ data }) => {
      if (typeof data !== "string") this.#input.push(new Uint8Array(data));
      else this.#input.end(new Error("the WebSocket sent text, where a proxy to TCP sends binary messages"));
      this.#wakeWriter?.();
    });
    // Proxies hang up in many ways when their server does, so none of them is a failure.
    for (const type of ["close", "error"]) socket.addEventListener(type, () => this.#end());
  }

  read(buffer: Uint8Array): Promise<number | null> {
    return this.#input.read(buffer);
  }

  async write(data: Uint8Array): Promise<number> {
    const socket = this.#socket;
    for (let delay = 1; socket.readyState === socket.OPEN; delay = Math.min(2 * delay, LONGEST_PAUSE)) {
      if (socket.bufferedAmount <= MAX_UNSENT) {
        socket.send(new Uint8Array(data));
        return data.length;
      }
      await this.#pause(delay);
    }
    throw new Error("the WebSocket has closed");
  }

  close(): void {
    this.#socket.close();
    this.#end();
  }

  #end(): void {
    this.#input.end();
    this.#wakeWriter?.();
  }

  async #pause(delay: number): Promise<void> {
    let timer: Timer;
    await new Promise<void>((resolve) => timer = setTimeout(this.#wakeWriter = resolve, delay));
    clearTimeout(timer);
  }
}

/** Runtimes say little about why, and a browser nothing. Some quote the URL, whose query may hold a token. */
function failedToOpen(url: string, { message }: Event & { message?: string }): UsbipError {
  const detail = message ? ` (${message.replace(/\?\S+/, "").replace(/\.$/, "")})` : "";
  const secure = url.startsWith("wss:") ? ", that its certificate is trusted" : "";
  return new UsbipError(
    "unreachable",
    `the WebSocket did not open${detail}. Check that the proxy runs${secure}, and that it admits this token or origin.`,
  );
}
