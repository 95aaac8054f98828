import { hex } from "../../support/text.ts";
import { readText } from "../io/read_text.ts";
import { runtime } from "../io/runtime.ts";

const PATHS = [
  "/usr/share/hwdata/usb.ids",
  "/usr/share/misc/usb.ids",
  "/var/lib/usbutils/usb.ids",
  "/usr/share/usb.ids",
  "/usr/local/share/usb.ids",
];

/** The names in a `usb.ids` file. It is searched, not parsed, since a command needs only a few of its 25,000 lines. */
export class UsbIds {
  readonly #text: string;

  constructor(text: string) {
    this.#text = `\n${text}`;
  }

  /** Empty where there is no file, or no permission for it. Never prompts. */
  static ofSystem(): UsbIds {
    for (const path of PATHS) {
      if (!runtime.mayRead(path)) continue;
      try {
        return new UsbIds(readText("usb.ids", path));
      } catch {
        // Not on this system.
      }
    }
    return new UsbIds("");
  }

  /** The vendor's name and the product's. */
  device({ vendorId, productId }: { vendorId: number; productId: number }): (string | undefined)[] {
    return this.#descend([hex(vendorId, 4), hex(productId, 4)]);
  }

  /** The names of a class, its subclass and its protocol. */
  classes(code: number, subclass: number, protocol: number): (string | undefined)[] {
    return this.#descend([`C ${hex(code, 2)}`, hex(subclass, 2), hex(protocol, 2)]);
  }

  /** Each key is one tab deeper than the one before. */
  #descend(keys: string[]): (string | undefined)[] {
    let scope = this.#text;
    return keys.map((key, depth) => {
      const start = scope.indexOf(`\n${"\t".repeat(depth)}${key}  `);
      const entry = RegExp(`^\\n\\t*${key} +(.*)((?:\\n(?:\\t{${depth + 1}}|#).*)*)`);
      const [, name, children = ""] = entry.exec(start < 0 ? "" : scope.slice(start)) ?? [];
      scope = children;
      return name?.trimEnd();
    });
  }
}
