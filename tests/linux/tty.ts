// Shell commands for a tty that a guest has open on descriptor 3.
import { Buffer } from "node:buffer";
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import type { Machine } from "./machine.ts";

export async function installIoctl(guest: Machine): Promise<void> {
  const program = Deno.makeTempFileSync();
  const source = fileURLToPath(new URL("ioctl.c", import.meta.url));
  execFileSync("cc", ["-Os", "-s", "-static", "-nostdlib", "-Wl,-z,noseparate-code", "-o", program, source]);
  const encoded = Buffer.from(Deno.readFileSync(program)).toString("base64");
  Deno.removeSync(program);
  await guest.shell(`echo ${encoded} | base64 -d >/bin/ioctl; chmod +x /bin/ioctl`);
}

function ioctl(...words: number[]): string {
  const escaped = Array.from(new Uint8Array(Uint32Array.from(words).buffer), (byte) => `\\${byte.toString(8)}`);
  return `printf '${escaped.join("")}' >/tmp/$$; ioctl </tmp/$$`;
}

const PARITY_FLAGS = { none: 0, even: 0x100, odd: 0x300, space: 0x40000100, mark: 0x40000300 };

/** Raw mode, once what was written has gone. `marksErrors` puts 0xff and 0 before a bad character. */
export function setLine(
  { baudRate, dataBits = 8, stopBits = 1, parity = "none", flowControl = "none", marksErrors = false },
) {
  const [TCSETSW2, INPCK_PARMRK, BOTHER_CLOCAL_HUPCL_CREAD, CSTOPB, CRTSCTS] = [
    0x402c542c,
    0x18,
    0x1c80,
    0x40,
    1 << 31,
  ];
  const flags = BOTHER_CLOCAL_HUPCL_CREAD | dataBits - 5 << 4 | (stopBits === 2 ? CSTOPB : 0) | PARITY_FLAGS[parity] |
    (flowControl === "hardware" ? CRTSCTS : 0);
  // The line discipline and the control characters, of which VMIN is 1.
  const characters = [0, 1 << 24, 0, 0, 0];
  return `${
    ioctl(TCSETSW2, marksErrors ? INPCK_PARMRK : 0, 0, flags, 0, ...characters, baudRate, baudRate)
  } >/dev/null`;
}

export function setSignals({ dataTerminalReady, requestToSend, break: isBreak }): string {
  const [TIOCMSET, TIOCSBRK, TIOCCBRK] = [0x5418, 0x5427, 0x5428];
  const request = isBreak === undefined
    ? [TIOCMSET, (dataTerminalReady ? 2 : 0) | (requestToSend ? 4 : 0)]
    : [isBreak ? TIOCSBRK : TIOCCBRK];
  return `${ioctl(...request)} >/dev/null`;
}

/** Prints a number with these bits. */
export const GET_SIGNALS = `${ioctl(0x5415, 0)} | od -An -tu4`;
export const SIGNAL_BITS = { clearToSend: 0x20, dataCarrierDetect: 0x40, ringIndicator: 0x80, dataSetReady: 0x100 };
