// USB/IP's messages, written out again from the specification. Nothing here may come from src/.
import { Buffer } from "node:buffer";

export const DEVICE_ID = 0x00030007;

export function words(...values: number[]): Buffer {
  const bytes = Buffer.alloc(values.length * 4);
  values.forEach((value, i) => bytes.writeUInt32BE(value >>> 0, i * 4));
  return bytes;
}

export function join(...parts: ArrayLike<number>[]): Buffer {
  return Buffer.concat(parts.map((part) => Uint8Array.from(part)));
}

export function padded(text: string, size: number): Buffer {
  const field = Buffer.alloc(size);
  field.write(text);
  return field;
}

export function operation(code: number, status = 0, version = 0x0111): Buffer {
  return words(version << 16 | code, status);
}

export function record({ busId = "3-7", path = "/scripted", speed = 3, ids = 0x1234_5678, interfaces = 0 } = {}) {
  return join(padded(path, 256), padded(busId, 32), words(3, 7, speed, ids), [1, 0, 0, 0, 0, 0, 1, interfaces]);
}

export function listReply(records: Buffer[], count = records.length): Buffer {
  return join(operation(0x0005), words(count), ...records);
}

export interface SubmitReply {
  startFrame?: number;
  status?: number;
  data?: ArrayLike<number>;
  actual?: number;
  packetCount?: number;
  /** Offset, length, actual length and status of each. */
  packets?: number[][];
}

export function retSubmit(seqnum: number, reply: SubmitReply = {}): Buffer {
  const { status = 0, data = [], actual = data.length, packets = [], packetCount = packets.length } = reply;
  return join(
    words(3, seqnum, 0, 0, 0, status, actual, reply.startFrame ?? 0, packetCount, 0, 0, 0),
    data,
    words(...packets.flat()),
  );
}

export function retUnlink(seqnum: number, status: number): Buffer {
  return words(4, seqnum, 0, 0, 0, status, 0, 0, 0, 0, 0, 0);
}

export type Command = NonNullable<ReturnType<typeof parseCommand>>;

/** The command at the start of `bytes`, if all of it is there. */
export function parseCommand(bytes: Buffer) {
  if (bytes.length < 48) return undefined;
  const [code, seqnum, deviceId, direction, number, flags, length, packetCount, interval] = [
    0,
    4,
    8,
    12,
    16,
    20,
    24,
    32,
    36,
  ].map((at) => bytes.readUInt32BE(at));
  const dataEnd = 48 + (code === 1 && direction === 0 ? length : 0);
  const size = dataEnd + packetCount * 16;
  if (bytes.length < size) return undefined;
  return {
    kind: [undefined, "submit", "unlink"][code],
    seqnum,
    deviceId,
    endpoint: direction << 7 | number,
    flags,
    target: flags,
    startFrame: bytes.readUInt32BE(28),
    length,
    interval,
    setup: [40, 41, 42, 43, 44, 45, 46, 47].map((at) => bytes[at]),
    data: new Uint8Array(bytes.subarray(48, dataEnd)),
    raw: new Uint8Array(bytes.subarray(0, size)),
  };
}
