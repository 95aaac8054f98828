import type { Socket } from "node:net";
import { abortable } from "../support/timers.ts";
import { ChunkQueue } from "./chunk_queue.ts";
import type { Transport } from "./transport.ts";

/** The socket is paused while more than this waits to be read. */
const MAX_UNREAD = 1 << 20;

/** A socket of node:net or node:tls. It keeps its own queue, because a socket that fails discards what it holds. */
export class SocketTransport implements Transport {
  readonly #socket: Socket;
  readonly #input = new ChunkQueue();
  #paused = false;

  constructor(socket: Socket) {
    const end = (): void => this.#input.end();
    this.#socket = socket.setNoDelay(true);
    socket.on("data", (chunk: Uint8Array) => this.receive(chunk));
    socket.on("error", (error) => this.#input.end(error)).on("end", end).on("close", end);
  }

  /** Takes what the socket has read. */
  receive(chunk: Uint8Array, reuses = false): void {
    this.#input.push(chunk, reuses);
    if (this.#input.size <= MAX_UNREAD) return;
    this.#paused = true;
    this.#socket.pause();
  }

  read(buffer: Uint8Array): Promise<number | null> {
    if (this.#paused && this.#input.size === 0) {
      this.#paused = false;
      this.#socket.resume();
    }
    return this.#input.read(buffer);
  }

  write(data: Uint8Array): Promise<number> {
    return new Promise((resolve, reject) => {
      this.#socket.write(data, (error) => error ? reject(error) : resolve(data.length));
    });
  }

  close(): void {
    this.#socket.destroy();
  }
}

/** Waits for the socket's `event`. If an error or the signal comes first, the socket is destroyed. */
export async function opened(socket: Socket, event: string, signal: AbortSignal): Promise<void> {
  try {
    await abortable(new Promise((resolve, reject) => socket.once(event, resolve).once("error", reject)), signal);
  } catch (error) {
    socket.destroy();
    throw error;
  }
}
