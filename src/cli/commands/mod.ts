import type { CommandEntry } from "../command.ts";

/**
 * In the order of the help. Each is loaded when it is needed, so that none slows the start of another. Commands that
 * share an option's name must agree on whether it takes a value.
 */
export const COMMANDS: readonly CommandEntry[] = [
  {
    name: "list",
    summary: "List the devices that a server exports",
    example: "pi.local",
    load: async () => (await import("./list.ts")).list,
  },
  {
    name: "inspect",
    summary: "Show a device's descriptors and strings",
    example: "localhost 1209:0003",
    load: async () => (await import("./inspect/inspect.ts")).inspect,
  },
  {
    name: "control",
    summary: "Make one control transfer",
    example: "localhost 1-1 80 06 0100 0000 18",
    load: async () => (await import("./control.ts")).control,
  },
  {
    name: "read",
    summary: "Read from a bulk or interrupt endpoint",
    example: "localhost 1-1 0x81 --bytes 64",
    load: async () => (await import("./read.ts")).read,
  },
  {
    name: "write",
    summary: "Write to a bulk or interrupt endpoint",
    example: "localhost 1-2 0x02 de ad be ef",
    load: async () => (await import("./write.ts")).write,
  },
  {
    name: "serial",
    summary: "Open a console on a serial port",
    example: "localhost 1209:0003",
    load: async () => (await import("./serial/serial.ts")).serial,
  },
  {
    name: "bridge",
    summary: "Serve a serial port over TCP, for esptool, avrdude, pyserial and other tools",
    example: "pi.local 10c4:ea60 --wait",
    load: async () => (await import("./bridge/bridge.ts")).bridge,
  },
  {
    name: "hid",
    summary: "Print a HID device's reports, or send it one",
    example: "pi.local 1-1.2",
    load: async () => (await import("./hid.ts")).hid,
  },
  {
    name: "disk",
    summary: "Show a disk, or copy an image from or to it",
    example: "pi.local 1-1.3",
    load: async () => (await import("./disk/disk.ts")).disk,
  },
  {
    name: "watch",
    summary: "Show devices as they come and go",
    example: "pi.local",
    load: async () => (await import("./watch.ts")).watch,
  },
  {
    name: "bench",
    summary: "Measure throughput and latency by depth",
    example: "localhost 1-1 0x81",
    load: async () => (await import("./bench/bench.ts")).bench,
  },
  {
    name: "serve",
    summary: "Export virtual devices, to try the other commands on",
    example: "",
    load: async () => (await import("./serve/serve.ts")).serve,
  },
  {
    name: "demo",
    summary: "List, attach, transfer and cancel, and tell what happened",
    example: "",
    load: async () => (await import("./demo.ts")).demo,
  },
  {
    name: "completions",
    summary: "Print a script that lets a shell complete these commands",
    example: "bash",
    load: async () => (await import("./completions/completions.ts")).completionsFor(COMMANDS),
  },
];
