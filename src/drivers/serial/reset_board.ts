// The ways to reset a board through its serial port.
import type { Device } from "../../../mod.ts";
import { checkOneOf } from "../../support/checks.ts";
import { hasCode, hasStatus } from "../../support/errors.ts";
import { usbId } from "../../support/text.ts";
import { abortable, pause } from "../../support/timers.ts";
import type { ResetWay, SerialPort } from "./serial_port.ts";
import type { Lines } from "./signals.ts";

export const RESET_WAYS: readonly ResetWay[] = ["dtr", "rts", "esp-loader", "1200"];

const NEITHER: Lines = { dataTerminalReady: false, requestToSend: false };
const DTR: Lines = { dataTerminalReady: true, requestToSend: false };
const RTS: Lines = { dataTerminalReady: false, requestToSend: true };
const BOTH: Lines = { dataTerminalReady: true, requestToSend: true };

/** States of the lines, each with the milliseconds for which it is held. The last one lets the board start. */
type Sequence = readonly (readonly [lines: Lines, holdTime: number])[];

const SEQUENCES: Readonly<Record<Exclude<ResetWay, "1200">, Sequence>> = {
  // A capacitor turns the edge into a pulse, and needs time to discharge before it. Some cables wire it to RTS.
  "dtr": [[NEITHER, 250], [BOTH, 50]],
  // On an ESP board, RTS alone holds the chip in reset. DTR alone, as it starts, selects the loader.
  "rts": [[RTS, 100], [NEITHER, 50]],
  "esp-loader": [[RTS, 100], [DTR, 100]],
};

/** The USB port inside newer ESP chips wants the loader selected before the reset, and not after it. */
const ESP_USB_SERIAL_JTAG = "303a:1001";
const ESP_USB_LOADER: Sequence = [[NEITHER, 100], [DTR, 100], [BOTH, 0], [RTS, 100], [NEITHER, 50]];

/**
 * Milliseconds that a board is given to act on the touch. Arduino's cores call it off if DTR rises before they have.
 */
const TOUCH_TIME = 500;

/** What a reset works on. */
export interface ResetTarget {
  readonly port: SerialPort;
  readonly device: Device;
  /** DTR and RTS before the reset. */
  readonly lines: Lines;
  /** Whether to drop the input just before the board starts. */
  readonly purge: boolean;
  readonly signal: AbortSignal;
}

export function checkResetWay(way: unknown): ResetWay {
  return checkOneOf("The way to reset", way, RESET_WAYS);
}

/** Resets the board, and then puts the port back as it was. It does that after a failure too. */
export async function resetBoard(way: ResetWay, target: ResetTarget): Promise<void> {
  const { port, device, signal } = target;
  const { flowControl, lineCoding } = port;
  // RTS alone would put an ESP straight back into reset.
  const lines = way === "rts" || way === "esp-loader" ? withoutLoneRts(target.lines) : target.lines;
  // Hardware flow control drives RTS, so it is off meanwhile.
  const pausesFlow = flowControl === "hardware";
  const restore = (): Promise<unknown> =>
    Promise.all([
      way === "1200" && port.setLineCoding(lineCoding),
      port.setSignals(lines),
      pausesFlow && port.setFlowControl(flowControl),
    ]);
  try {
    if (pausesFlow) await port.setFlowControl("none", { signal });
    if (way === "1200") await touch(target);
    else {
      const isEspUsb = way === "esp-loader" && usbId(device.descriptor) === ESP_USB_SERIAL_JTAG;
      await play(isEspUsb ? ESP_USB_LOADER : SEQUENCES[way], target);
    }
  } catch (error) {
    // Not awaited, since the caller's time may be up. Later requests still reach the chip after these.
    restore().catch(() => {});
    throw error;
  }
  await abortable(restore().catch(forgiveLeaving), signal);
}

async function play(sequence: Sequence, { port, purge, signal }: ResetTarget): Promise<void> {
  for (const [step, [lines, holdTime]] of sequence.entries()) {
    const isLast = step === sequence.length - 1;
    if (isLast && purge) await port.purge("input", { signal });
    await port.setSignals(lines, { signal });
    await pause(holdTime, signal);
  }
}

/** Firmware takes DTR falling at 1200 baud, or that rate alone, as the sign to start its bootloader. */
async function touch({ port, purge, signal }: ResetTarget): Promise<void> {
  await port.setSignals(BOTH, { signal });
  if (purge) await port.purge("input", { signal });
  try {
    await port.setLineCoding({ baudRate: 1200 }, { signal });
    await port.setSignals(NEITHER, { signal });
  } catch (error) {
    return forgiveLeaving(error);
  }
  await pause(TOUCH_TIME, signal);
}

/** A board with USB of its own leaves the bus as it resets, perhaps before it has answered. */
function forgiveLeaving(error: unknown): void {
  if (!hasStatus(error, "error", "disconnected", "killed") && !hasCode(error, "closed")) throw error;
}

function withoutLoneRts(lines: Lines): Lines {
  return lines.dataTerminalReady ? lines : NEITHER;
}
