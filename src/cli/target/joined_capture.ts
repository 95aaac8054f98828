const PCAP_HEADER_SIZE = 24;

/** One file for the captures of several attaches. */
export class JoinedCapture implements AsyncDisposable {
  readonly #file: WritableStreamDefaultWriter<Uint8Array>;
  #hasHeader = false;

  constructor(file: WritableStream<Uint8Array>) {
    this.#file = file.getWriter();
  }

  /** A sink for the next attach. Only the first keeps its header, and closing one leaves the file open. */
  next(): WritableStream<Uint8Array> {
    let unwanted = this.#hasHeader ? PCAP_HEADER_SIZE : 0;
    return new WritableStream({
      write: (chunk) => {
        const kept = chunk.subarray(unwanted);
        unwanted -= chunk.length - kept.length;
        this.#hasHeader = true;
        return this.#file.write(kept);
      },
    });
  }

  /** A failed write has been reported to its capture. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.#file.close().catch(() => {});
  }
}
