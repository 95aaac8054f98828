/** A port's readable stream. The port can end it even while a reader holds its lock. */
export class Receiver {
  readonly stream: ReadableStream<Uint8Array>;
  /** Whether the stream's user has cancelled it, or has been told of its failure. */
  finished = false;
  readonly #source: ReadableStreamDefaultReader<Uint8Array>;
  #stopping: Promise<void> | undefined;

  constructor(source: ReadableStream<Uint8Array>) {
    this.#source = source.getReader();
    this.stream = new ReadableStream({
      pull: async (controller) => {
        const { done, value } = await this.#source.read().catch((error) => {
          this.finished = true;
          throw error;
        });
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel: async () => {
        await this.stop();
        this.finished = true;
      },
    }, { highWaterMark: 0 });
  }

  /** Resolves when I/O has ceased. A reader then sees the end of the stream. */
  stop(): Promise<void> {
    // A source that has failed has stopped already, and its reader is told why.
    return this.#stopping ??= this.#source.cancel().catch(() => {});
  }
}
