import type { ChipSignals, SerialLine } from "../../src/testing/mod.ts";

/** A bootloader's program. It yields how many bytes it waits for, and is resumed with them. */
export type Program = Generator<number, void, Uint8Array>;

/** A board whose reset pin hangs on DTR through a capacitor, and which starts in a bootloader after each reset. */
export abstract class Bootloader {
  resets = 0;
  readonly #line: SerialLine;
  readonly #coding: { baudRate: number; parity: string };
  #program: Program | undefined;
  #wanted = 0;
  #input: number[] = [];
  #hadDtr = false;

  constructor(line: SerialLine, coding: { baudRate: number; parity: string }) {
    this.#line = line;
    this.#coding = coding;
  }

  protected abstract start(): Program;

  protected send(...bytes: number[]): void {
    void this.#line.send(Uint8Array.from(bytes));
  }

  onSignals({ dataTerminalReady }: ChipSignals): void {
    if (dataTerminalReady && !this.#hadDtr) {
      this.resets++;
      this.#input = [];
      this.#program = this.start();
      this.#wanted = this.#program.next().value!;
    }
    this.#hadDtr = dataTerminalReady;
  }

  /** At another rate or parity it makes out no character. */
  onData(data: Uint8Array): void {
    const { baudRate, parity } = this.#line.settings;
    if (Math.abs(baudRate / this.#coding.baudRate - 1) > 0.03 || parity !== this.#coding.parity) return;
    this.#input.push(...data);
    while (this.#program && this.#input.length >= this.#wanted) {
      const { done, value } = this.#program.next(Uint8Array.from(this.#input.splice(0, this.#wanted)));
      if (done) this.#program = undefined;
      else this.#wanted = value;
    }
  }
}
