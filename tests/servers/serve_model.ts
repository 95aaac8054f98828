// A server on loopback that exports one virtual device, as bus id 1-1, and behaves as a row of `MODELS` says.
import type { Buffer } from "node:buffer";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { encodeRecord } from "../../src/testing/encode_descriptors.ts";
import type { VirtualDevice } from "../../src/testing/mod.ts";
import { PluggedDevice } from "../../src/testing/plugged_device.ts";
import { join, listReply, operation } from "../support/wire.ts";
import { ModelImport, type Traffic } from "./model_import.ts";
import type { Behaviour } from "./models.ts";

const BUS_ID = "1-1";
const [LIST_REQUEST, IMPORT_REPLY] = [0x8005, 0x0003];
const [BUSY, NO_DEVICE] = [2, 4];
const RECORD_SIZE = 312;

/** Gives the server's `address` and `port`, and its `traffic` over all imports. */
export async function serveModel(behaviour: Behaviour, device: VirtualDevice) {
  const plugged = new PluggedDevice(device, BUS_ID, 2);
  const traffic: Traffic = { commands: [], overlaps: [], mostPending: new Map() };
  const sockets = new Map<Socket, Promise<unknown>>();
  let current: ModelImport | undefined;

  function record(): Uint8Array {
    const { path = "/model", fixedIds } = behaviour;
    const blank = { interfaceClass: 0, interfaceSubclass: 0, interfaceProtocol: 0 };
    const fixed = fixedIds && { ...fixedIds, deviceClass: 0, configurationValue: 0, interfaces: [blank] };
    return encodeRecord({ ...plugged.record, path, ...fixed });
  }

  function answer(socket: Socket, request: Buffer): void {
    if (request.readUInt16BE(2) === LIST_REQUEST) {
      return void socket.end(behaviour.sendsNoList ? "" : listReply([join(record())]));
    }
    if (request.toString("latin1", 8, 40).split("\0")[0] !== BUS_ID) {
      return void socket.end(behaviour.hangsUpOnUnknownBusId ? "" : operation(IMPORT_REPLY, NO_DEVICE));
    }
    if (current?.isOpen) return void socket.end(operation(IMPORT_REPLY, BUSY));
    socket.write(join(operation(IMPORT_REPLY), record().subarray(0, RECORD_SIZE)));
    current = new ModelImport(behaviour, plugged, socket, traffic);
  }

  const server = createServer({ noDelay: true }, (socket) => {
    const earlier = behaviour.servesOneConnection ? [...sockets.values()] : [];
    sockets.set(socket, new Promise((resolve) => socket.on("close", resolve)));
    socket.on("error", () => {}).once("data", async (request: Buffer) => {
      await Promise.all(earlier);
      if (!socket.destroyed) answer(socket, request);
    });
  });
  await new Promise<void>((resolve) => server.listen(0, "127.0.0.1", resolve));
  const { port } = server.address() as AddressInfo;
  return {
    address: `127.0.0.1:${port}`,
    port,
    traffic,
    /** Resolves once the client has hung up, and so once `traffic` holds all that it sent. */
    released: () => Promise.all(sockets.values()),
    async [Symbol.asyncDispose]() {
      for (const socket of sockets.keys()) socket.destroy();
      await Promise.all([new Promise((resolve) => server.close(resolve)), ...sockets.values()]);
    },
  };
}
