import { serialDevice, serve, type VirtualDevice } from "../../../src/testing/mod.ts";
import { createSerial, type CreateSerialOptions, type SerialOptions } from "../../../src/web/serial/mod.ts";

export const USUAL = { baudRate: 115200 };

/** The first port of `device`, not yet open. */
export async function found(device: VirtualDevice = serialDevice(), options?: CreateSerialOptions) {
  const server = serve([device]);
  const serial = createSerial(server.address, options);
  const port = await serial.requestPort();
  return { server, serial, port, [Symbol.asyncDispose]: () => serial.close().then(() => server.close()) };
}

export async function opened(device = serialDevice(), options: Partial<SerialOptions> = {}) {
  const fixture = await found(device);
  await fixture.port.open({ ...USUAL, ...options });
  return { ...fixture, line: device.lines[0] };
}

/** A board that takes nothing until `flow` is called. */
export function stuckBoard() {
  const received: number[] = [];
  const [reached, gate] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  const device = serialDevice({
    board: () => ({
      async onData(data, signal) {
        reached.resolve();
        await Promise.race([gate.promise, new Promise((resolve) => signal.addEventListener("abort", resolve))]);
        signal.throwIfAborted();
        received.push(...data);
      },
    }),
  });
  return { device, received, reached: reached.promise, flow: gate.resolve };
}
