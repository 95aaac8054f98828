import { BatchWriter } from "../support/batch_writer.ts";
import { NO_BYTES } from "../support/bytes.ts";
import { startTimer } from "../support/timers.ts";
import { closeQuietly, readFromChunks, readUpTo, type Transport, writeAll } from "../transport/transport.ts";
import { IN, isRequest, PORT_RESET, Recipient, type Setup, StandardRequest } from "../usb/setup.ts";
import { Command, HEADER_SIZE, PACKET_ENTRY_SIZE } from "../wire/commands.ts";
import { Errno } from "../wire/errno.ts";
import { deviceIdOf } from "../wire/operations.ts";
import { checkSubmit, packetsFit } from "./check_submit.ts";
import { EndpointQueue } from "./endpoint_queue.ts";
import { type CommandHeader, decodeCommand, decodePackets, encodeSubmitReply, encodeUnlinkReply } from "./messages.ts";
import type { PluggedDevice } from "./plugged_device.ts";
import type { VirtualEndpoint } from "./virtual_device.ts";

const READ_SIZE = 64 << 10;
/** How long an unplug waits for the client to take its last replies. */
const LAST_REPLIES_TIME = 500;

/** Serves the URBs of a client that has imported a device, as Linux's usbip-host does. */
export class UrbServer {
  /** Resolves when the connection has ended and the device has been reset. */
  readonly ended: Promise<void>;
  readonly #plugged: PluggedDevice;
  readonly #transport: Transport;
  readonly #input: Pick<Transport, "read">;
  readonly #replies: BatchWriter;
  /** By endpoint address. */
  readonly #queues = new Map<number, EndpointQueue>();
  #unplugged = false;

  /** Sends `importReply` first, and then serves until the connection ends. */
  constructor(plugged: PluggedDevice, transport: Transport, importReply: Uint8Array) {
    const buffer = new Uint8Array(READ_SIZE);
    const nextChunk = async (): Promise<Uint8Array | undefined> => {
      const size = await transport.read(buffer).catch(() => null);
      return size === null ? undefined : buffer.subarray(0, size);
    };
    this.#plugged = plugged;
    this.#transport = transport;
    this.#input = { read: readFromChunks(nextChunk) };
    this.#replies = new BatchWriter((batch) => writeAll(transport, batch));
    this.#replies.add(importReply);
    this.ended = this.#run();
  }

  /** As on Linux, pending URBs fail with EPROTO and the connection closes. */
  async unplug(): Promise<void> {
    this.#unplugged = true;
    const timer = startTimer(LAST_REPLIES_TIME, () => closeQuietly(this.#transport));
    await this.#failUrbs([...this.#queues.keys()], Errno.noAnswer);
    await this.#replies.flushed();
    clearTimeout(timer);
    closeQuietly(this.#transport);
    await this.ended;
  }

  async #run(): Promise<void> {
    const deviceId = deviceIdOf(this.#plugged.record);
    for (let bytes; (bytes = await this.#read(HEADER_SIZE));) {
      const header = decodeCommand(bytes);
      if (header.deviceId !== deviceId) break;
      if (header.command === Command.unlink) this.#unlink(header);
      else if (header.command !== Command.submit || !await this.#submit(header)) break;
    }
    closeQuietly(this.#transport);
    await this.#failUrbs([...this.#queues.keys()], Errno.shutdown);
    await this.#replies.flushed();
    this.#plugged.reset();
  }

  async #read(size: number): Promise<Uint8Array | undefined> {
    const bytes = await readUpTo(this.#input, size);
    return bytes.length === size ? bytes : undefined;
  }

  #unlink({ seqnum, flags: target }: CommandHeader): void {
    const found = this.#queues.values().some((queue) => queue.unlink(target, seqnum));
    if (!found) this.#replies.add(encodeUnlinkReply(seqnum, 0));
  }

  /** Returns whether the connection goes on. */
  async #submit(header: CommandHeader): Promise<boolean> {
    const { speed } = this.#plugged.descriptors;
    const address = header.endpoint > 0x0f ? NaN : header.endpoint | (header.isIn ? IN : 0);
    const endpoint = this.#plugged.endpoints().find((candidate) => candidate.address === address);
    const verdict = checkSubmit(header, endpoint, speed);
    if (verdict === "disable") this.#plugged.disabled = true;
    if (verdict !== "accept") return verdict === "ignore";

    const isochronous = endpoint?.type === "isochronous";
    const data = header.isIn ? NO_BYTES : await this.#read(header.length);
    const table = isochronous ? await this.#read(header.packetCount * PACKET_ENTRY_SIZE) : NO_BYTES;
    if (!data || !table) return false;
    const packets = isochronous ? decodePackets(table) : undefined;
    if (packets && !packetsFit(packets, header.length, endpoint!, speed)) return false;

    if (this.#unplugged) return true;
    if (!endpoint && await this.#changeEndpoints(header.setup)) {
      this.#replies.add(encodeSubmitReply(header.seqnum, { errno: 0, actualLength: 0 }));
    } else {
      this.#queueFor(endpoint?.address ?? 0).add({ header, endpoint, data, packets });
    }
    return true;
  }

  /**
   * Carries out SET_CONFIGURATION, SET_INTERFACE or a port reset, and returns false for any other request. These change
   * which endpoints exist, so the commands behind them must wait.
   */
  async #changeEndpoints(setup: Setup): Promise<boolean> {
    const plugged = this.#plugged;
    const shutDown = (endpoints: VirtualEndpoint[], errno: number = Errno.shutdown): Promise<unknown> =>
      this.#failUrbs(endpoints.map(({ address }) => address), errno);
    const setting = plugged.findSetting(setup.index, setup.value);
    if (isRequest(setup, Recipient.device, StandardRequest.setConfiguration) && plugged.hasConfiguration(setup.value)) {
      await shutDown(plugged.endpoints());
      plugged.setConfiguration(setup.value);
    } else if (isRequest(setup, Recipient.interface, StandardRequest.setInterface) && setting) {
      await shutDown(plugged.endpoints(setting.number));
      plugged.setInterface(setting);
    } else if (isRequest(setup, PORT_RESET.requestType, PORT_RESET.request) && setup.value === PORT_RESET.value) {
      await shutDown(plugged.endpoints(), Errno.noAnswer);
      plugged.reset();
    } else return false;
    return true;
  }

  #queueFor(address: number): EndpointQueue {
    if (!this.#queues.has(address)) this.#queues.set(address, new EndpointQueue(this.#plugged, this.#replies));
    return this.#queues.get(address)!;
  }

  #failUrbs(addresses: number[], errno: number): Promise<unknown> {
    return Promise.all(addresses.map((address) => this.#queues.get(address)?.failAll(errno)));
  }
}
