// Deno reaches a Windows console through Rust's standard library, which takes it for a device of text.
import { type Transport, writeAll } from "../../transport/transport.ts";

const CTRL_Z = 0x1a;

/** A console reports Ctrl-Z as the end of the input, even in raw mode. There it is a key like any other. */
export function keepingCtrlZ(input: Pick<Transport, "read">, isRaw: () => boolean): Pick<Transport, "read"> {
  return {
    async read(buffer) {
      const count = await input.read(buffer);
      if (count !== null || !isRaw()) return count;
      buffer[0] = CTRL_Z;
      return 1;
    },
  };
}

/** A write to a console fails on bytes that are no UTF-8, such as a board's noise at boot. They are shown as U+FFFD. */
export function writingOnlyUtf8(output: Pick<Transport, "write">): Pick<Transport, "write"> {
  const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
  return {
    async write(data) {
      await writeAll(output, new TextEncoder().encode(decoder.decode(data, { stream: true })));
      return data.length;
    },
  };
}
