import { hex } from "../../support/text.ts";
import { numberAt } from "./scsi.ts";

/** Why a disk failed a command, from REQUEST SENSE. */
export interface Sense {
  /** The sense key: 3 is a medium error. */
  readonly key: number;
  /** The additional sense code (ASC). */
  readonly code: number;
  /** Its qualifier (ASCQ). */
  readonly qualifier: number;
  /** Whether it is about an earlier command, such as a write that the disk had only cached. */
  readonly deferred: boolean;
  /** The block that the disk blames, if it names one. */
  readonly block?: number;
  /** In words: `medium error: unrecovered read error (sense 03/11/00)`. */
  readonly text: string;
}

const INFORMATION_DESCRIPTOR = 0x00;
/** Says that the information field holds something. */
const VALID = 0x80;

const KEYS: Record<number, string> = {
  0x0: "the disk gives no reason",
  0x1: "recovered error",
  0x2: "not ready",
  0x3: "medium error",
  0x4: "hardware error",
  0x5: "illegal request",
  0x6: "unit attention",
  0x7: "data protect",
  0x8: "blank check",
  0x9: "vendor-specific error",
  0xb: "aborted command",
  0xd: "volume overflow",
  0xe: "miscompare",
};

/** By code and qualifier, or by the code alone. */
const CODES: Record<string, string> = {
  "03": "write fault",
  "04": "the unit is not ready",
  "04/01": "the unit is becoming ready",
  "04/02": "the unit must be started",
  "04/04": "a format is under way",
  "08": "communication with the unit failed",
  "0c": "write error",
  "10": "CRC or ECC error",
  "11": "unrecovered read error",
  "14": "record not found",
  "15": "positioning error",
  "20": "the command is not supported",
  "21": "the block is out of range",
  "24": "invalid field in the command",
  "25": "there is no such logical unit",
  "27": "the medium is write-protected",
  "28": "the medium may have changed",
  "29": "the disk was powered on or reset",
  "2a": "parameters have changed",
  "2a/09": "the capacity has changed",
  "30": "incompatible medium",
  "31": "the medium's format is corrupt",
  "32": "no spare blocks are left",
  "3a": "no medium is present",
  "3e": "the unit has failed",
  "44": "internal failure",
  "47": "parity error",
  "5d": "the disk predicts its own failure",
};

/** Takes the fixed and the descriptor format (SPC-4, 4.5). What is missing counts as 0. */
export function parseSense(data: Uint8Array): Sense {
  const format = data[0] & 0x7f;
  const isFixed = format === 0x70 || format === 0x71;
  const hasDescriptors = format === 0x72 || format === 0x73;
  const fields = isFixed ? [2, 12, 13] : hasDescriptors ? [1, 2, 3] : [];
  const [flagsAndKey = 0, code = 0, qualifier = 0] = fields.map((at) => data[at]);
  const key = flagsAndKey & 0x0f;
  const deferred = format === 0x71 || format === 0x73;
  const detail = CODES[`${hex(code, 2)}/${hex(qualifier, 2)}`] ?? CODES[hex(code, 2)];
  const words = [KEYS[key] ?? "error", detail].filter(Boolean).join(": ") + (deferred ? ", in an earlier command" : "");
  const text = `${words} (sense ${[key, code, qualifier].map((byte) => hex(byte, 2)).join("/")})`;
  const block = isFixed ? fixedBlock(data) : hasDescriptors ? describedBlock(data) : undefined;
  return { key, code, qualifier, deferred, ...block !== undefined && { block }, text };
}

function fixedBlock(data: Uint8Array): number | undefined {
  return data[0] & VALID && data.length >= 7 ? numberAt(data, 3, 7) : undefined;
}

function describedBlock(data: Uint8Array): number | undefined {
  const end = Math.min(data.length, 8 + data[7]);
  for (let at = 8; at + 12 <= end; at += 2 + data[at + 1]) {
    if (data[at] !== INFORMATION_DESCRIPTOR || !(data[at + 2] & VALID)) continue;
    const block = numberAt(data, at + 4, at + 12);
    return Number.isSafeInteger(block) ? block : undefined;
  }
}
