import { LINE_STATUS, type LineErrorKind } from "../drivers/serial/line_error.ts";
import type { SerialInputSignals } from "../drivers/serial/signals.ts";
import { answer, ComPortCode, modemChanges, modemLevels } from "./com_port.ts";
import type { Outgoing } from "./outgoing.ts";

/**
 * Tells a client of the input lines and of line errors. While the client does not read, changes are merged into one
 * report, and not queued.
 */
export class Notifier {
  /** The masks that RFC 2217 starts with. */
  modemMask = 0xff;
  lineMask = 0;
  readonly #outgoing: Outgoing;
  /** Whether the client speaks RFC 2217. */
  #isStarted = false;
  #levels: number;
  #changes = 0;
  #isModemDue = false;
  #errors = 0;

  constructor(outgoing: Outgoing, signals: SerialInputSignals | undefined) {
    this.#outgoing = outgoing;
    this.#levels = modemLevels(signals);
  }

  /** Clients such as pyserial know the lines only from being told, so they are told at once. */
  start(): void {
    if (this.#isStarted) return;
    this.#isStarted = true;
    this.repeatSignals();
  }

  repeatSignals(): void {
    this.#isModemDue = true;
    this.flush();
  }

  setSignals(signals: SerialInputSignals | undefined): void {
    const levels = modemLevels(signals);
    const changes = modemChanges(this.#levels, levels);
    this.#isModemDue ||= (((levels ^ this.#levels) | changes) & this.modemMask) !== 0;
    this.#changes |= changes;
    this.#levels = levels;
    this.flush();
  }

  addError(kind: LineErrorKind): void {
    this.#errors |= LINE_STATUS[kind] & this.lineMask;
    this.flush();
  }

  flush(): void {
    if (!this.#isStarted || !this.#outgoing.hasRoom) return;
    const [isModemDue, changes, errors] = [this.#isModemDue, this.#changes, this.#errors];
    this.#isModemDue = false;
    this.#changes = this.#errors = 0;
    if (isModemDue) this.#outgoing.command(answer(ComPortCode.modemState, (this.#levels | changes) & this.modemMask));
    if (errors !== 0) this.#outgoing.command(answer(ComPortCode.lineState, errors));
  }
}
