const CR = 0x0d;
const LF = 0x0a;

/**
 * Makes a terminal start a new line where a device ends one with a carriage return alone. A device that has sent a line
 * feed means the others as they are, to redraw a prompt or a progress bar, unless they echo one that it was sent.
 */
export class LineEnds {
  #usesLineFeeds = false;
  #unechoed = 0;
  /** Whether the last byte was a carriage return that has been shown as a line feed. */
  #isConverted = false;

  noteSent(data: Uint8Array): void {
    for (const byte of data) if (byte === CR) this.#unechoed++;
  }

  convert(chunk: Uint8Array): Uint8Array {
    const shown: number[] = [];
    this.#usesLineFeeds ||= chunk.includes(LF);
    chunk.forEach((byte, i) => {
      const followsConverted = this.#isConverted;
      this.#isConverted = byte === CR && this.#endsLine(chunk, i);
      if (byte === LF && followsConverted) return;
      if ((byte === LF || this.#isConverted) && this.#unechoed > 0) this.#unechoed--;
      shown.push(this.#isConverted ? LF : byte);
    });
    return Uint8Array.from(shown);
  }

  #endsLine(chunk: Uint8Array, at: number): boolean {
    const precedesLineFeed = chunk[at + 1] === LF || (chunk[at + 1] === CR && chunk[at + 2] === LF);
    return !precedesLineFeed && (!this.#usesLineFeeds || this.#unechoed > 0);
  }
}
