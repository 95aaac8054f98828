import { attach, type AttachOptions } from "../../../mod.ts";
import { type DiskOptions, openDisk } from "../../../src/drivers/disk/mod.ts";
import { diskDevice, type DiskDeviceOptions, serve, VirtualMedium } from "../../../src/testing/mod.ts";
import { tapped } from "../../support/tap.ts";

export const [TEST_UNIT_READY, REQUEST_SENSE, INQUIRY, MODE_SENSE, START_UNIT] = [0x00, 0x03, 0x12, 0x1a, 0x1b];
export const [READ_CAPACITY, READ, WRITE, SYNCHRONIZE_CACHE] = [0x25, 0x28, 0x2a, 0x35];

export const never = () => new Promise<never>(() => {});
export const withWord = (bytes: Uint8Array, at: number, word: number) => {
  const copy = bytes.slice();
  new DataView(copy.buffer).setUint32(at, word, true);
  return copy;
};

export type Phase = "command" | "data" | "status";

/** Changes what crosses the bus in a phase of a command. A list is sent as so many transfers. It may throw or hang. */
export type Meddler = (bytes: Uint8Array) => Uint8Array | (Uint8Array | Error)[] | Promise<never>;

/** A virtual disk behind a meddler, which can make it misbehave. */
export function unrulyDisk(options: DiskDeviceOptions = {}) {
  const virtual = diskDevice(options);
  const [input, output] = virtual.interfaces[0].endpoints;
  const { read } = input, { write } = output, { control, reset } = virtual;
  const rules: { opcode?: number; phase: Phase; meddle: Meddler; times: number }[] = [];
  const commands: Uint8Array[] = [];
  let opcode: number;
  let extra: (Uint8Array | Error)[] = [];

  function meddled(phase: Phase, bytes: Uint8Array) {
    const rule = rules.find((rule) => rule.phase === phase && (rule.opcode ?? opcode) === opcode && rule.times > 0);
    return rule && rule.times-- ? rule.meddle(bytes) : bytes;
  }

  output.write = async (bytes, signal) => {
    const isCommand = bytes.length === 31;
    if (isCommand) [opcode] = commands[commands.push(bytes.slice(15, 15 + bytes[14])) - 1];
    return write(await meddled(isCommand ? "command" : "data", bytes), signal);
  };
  input.read = async (length, signal) => {
    while (extra.length === 0) {
      const bytes = await read(length, signal);
      extra = [await meddled(bytes.length === 13 ? "status" : "data", bytes)].flat();
    }
    const next = extra.shift();
    if (next instanceof Error) throw next;
    return next;
  };
  virtual.control = (request, signal) => {
    if (request.request === 0xff) extra = [];
    return control(request, signal);
  };
  virtual.reset = () => {
    extra = [];
    reset();
  };

  function on(opcode: number | undefined, phase: Phase, meddle: Meddler, times = 1): void {
    rules.push({ opcode, phase, meddle, times });
  }

  return {
    virtual,
    /** The command descriptor blocks so far. */
    commands,
    on,
    /** Fails a command with these sense bytes, without carrying it out. */
    refuse(opcode: number, [key, code, qualifier = 0, format = 0x70]: number[], times = 1) {
      on(opcode, "command", (wrapper) => {
        on(
          REQUEST_SENSE,
          "data",
          (sense) => Object.assign(sense.slice(), { 0: format, 2: key, 12: code, 13: qualifier }),
        );
        return wrapper.with(15, 0xff);
      }, times);
    },
  };
}

export async function attached(
  options: DiskDeviceOptions & { attach?: AttachOptions; prepare?(disk: ReturnType<typeof unrulyDisk>): void } = {},
) {
  const { slots = [new VirtualMedium()] } = options;
  const unruly = unrulyDisk({ ...options, slots });
  options.prepare?.(unruly);
  const server = serve([unruly.virtual]);
  const tap = tapped(server.address);
  const device = await attach(tap.server, "1-1", options.attach);
  let seen = 0;
  return {
    ...unruly,
    server,
    device,
    slots,
    medium: slots[0]!,
    /** The recovery requests on the wire since the last call. */
    recoveries() {
      const names = {
        "33,255,0,0,0": "reset",
        "2,1,0,0,129": "clear in",
        "2,1,0,0,2": "clear out",
        "35,3,4,0,0": "port reset",
      };
      const all = tap.commands().map(({ setup }) => names[setup.slice(0, 5).join()]).filter(Boolean);
      return all.slice(seen, seen = all.length);
    },
    async [Symbol.asyncDispose]() {
      await device.close();
      await server.close();
    },
  };
}

export async function opened(options: Parameters<typeof attached>[0] = {}, diskOptions?: DiskOptions) {
  const fixture = await attached(options);
  const disk = await openDisk(fixture.device, diskOptions);
  fixture.recoveries();
  fixture.commands.length = 0;
  return { ...fixture, disk };
}
