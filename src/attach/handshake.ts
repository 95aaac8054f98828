// One connection for each operation. An error's message is a reason, for the caller to put in context.
import { viewOf } from "../support/bytes.ts";
import { messageOf, UsbipError } from "../support/errors.ts";
import { MAX_LISTED_DEVICES } from "../support/limits.ts";
import { hexBytes } from "../support/text.ts";
import { abortable } from "../support/timers.ts";
import { openTransport } from "../transport/open_transport.ts";
import type { Server } from "../transport/server.ts";
import { closeQuietly, readUpTo, type Transport, writeAll } from "../transport/transport.ts";
import {
  decodeDevice,
  decodeStatus,
  encodeImportRequest,
  encodeOperation,
  type ExportedDevice,
  ImportStatus,
  INTERFACE_ENTRY_SIZE,
  interfaceCount,
  Operation,
  OPERATION_SIZE,
  RECORD_SIZE,
} from "../wire/operations.ts";

/** A reply that ended early. Unlike other protocol errors it may pass, as when the server was going down. */
export class CutShortError extends UsbipError {}

/** An import: the transport that now carries the device's URBs, or the status that refused it. */
export type ImportResult = { transport: Transport; info: ExportedDevice } | { transport?: undefined; status: number };

export async function requestList(server: Server, signal: AbortSignal): Promise<ExportedDevice[]> {
  const transport = await openTransport(server, signal);
  try {
    return await abortable(exchangeList(transport), signal);
  } finally {
    closeQuietly(transport);
  }
}

export async function requestImport(server: Server, busId: string, signal: AbortSignal): Promise<ImportResult> {
  const transport = await openTransport(server, signal);
  let result: ImportResult | undefined;
  try {
    return result = await abortable(exchangeImport(transport, busId), signal);
  } finally {
    if (!result?.transport) closeQuietly(transport);
  }
}

async function exchangeList(transport: Transport): Promise<ExportedDevice[]> {
  const status = await ask(transport, encodeOperation(Operation.listRequest), Operation.listReply);
  if (status !== 0) throw new UsbipError("refused", `the server refused, with status ${status}. See its log.`);
  const countField = await receive(transport, 4, "the device count");
  const count = viewOf(countField).getUint32(0);
  if (count > MAX_LISTED_DEVICES) {
    throw new UsbipError(
      "protocol",
      `the server claims ${count} devices (${hexBytes(countField)}), and the limit is ${MAX_LISTED_DEVICES}.`,
    );
  }
  // By count, not to the end of the stream: some servers keep the connection open.
  const devices: ExportedDevice[] = [];
  while (devices.length < count) {
    const part = `device ${devices.length + 1} of the ${count} that it announced`;
    const record = await receive(transport, RECORD_SIZE, part);
    devices.push(decodeDevice(record, await receive(transport, interfaceCount(record) * INTERFACE_ENTRY_SIZE, part)));
  }
  return devices;
}

async function exchangeImport(transport: Transport, busId: string): Promise<ImportResult> {
  const status = await ask(transport, encodeImportRequest(busId), Operation.importReply);
  if (status !== ImportStatus.ok) return { status };
  return {
    transport,
    info: decodeDevice(await receive(transport, RECORD_SIZE, "the device record"), new Uint8Array()),
  };
}

/** Sends a request, and returns the status of its reply. */
async function ask(transport: Transport, request: Uint8Array, replyCode: number): Promise<number> {
  await writeAll(transport, request).catch(lost);
  const header = await readUpTo(transport, OPERATION_SIZE).catch(lost);
  if (header.length === OPERATION_SIZE) return decodeStatus(header, replyCode);
  if (header.length > 0) throw new CutShortError("protocol", `the server sent only ${hexBytes(header)}, and closed.`);
  throw new UsbipError(
    "closed",
    "the server closed the connection without answering. Check that the port is a USB/IP server's, of version 1.1.1.",
  );
}

async function receive(transport: Transport, size: number, part: string): Promise<Uint8Array> {
  const bytes = await readUpTo(transport, size).catch(lost);
  if (bytes.length === size) return bytes;
  throw new CutShortError("protocol", `the server closed the connection before the end of ${part}.`);
}

function lost(cause: unknown): never {
  throw new UsbipError("closed", `the connection was lost (${messageOf(cause)}).`, { cause });
}
