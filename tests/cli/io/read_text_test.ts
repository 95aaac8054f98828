import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { decodeText } from "../../../src/cli/io/read_text.ts";
import { UsbIds } from "../../../src/cli/listing/usb_ids.ts";

const IDS = "# List\n0aec  Müller Geräte\n\t3050  Lecteur à cartes\n";

Deno.test("usb.ids gives the same names in every encoding, and with any line ends", () => {
  for (const text of [IDS, IDS.replaceAll("\n", " \r\n"), IDS.replaceAll("\n", "\r"), IDS.slice(7)]) {
    const [wide, marked] = [text, `\ufeff${text}`].map((text) => Buffer.from(text, "utf16le"));
    const swapped = [wide, marked].map((bytes) => Buffer.from(bytes).swap16());
    const narrow = [Buffer.from(text), Buffer.from(`\ufeff${text}`), Buffer.from(text, "latin1")];
    for (const bytes of [wide, marked, ...swapped, ...narrow]) {
      const names = new UsbIds(decodeText(bytes)).device({ vendorId: 0x0aec, productId: 0x3050 });
      assert.deepEqual(names, ["Müller Geräte", "Lecteur à cartes"], bytes.toString("hex"));
    }
  }
});

Deno.test("a line in a Windows code page does not garble the UTF-8 around it", () => {
  const mixed = Buffer.concat([Buffer.from("Grüße\n"), Buffer.from("Caf\xe9\x99\n", "latin1"), Buffer.from("日本")]);
  assert.equal(decodeText(mixed), "Grüße\nCafé™\n日本");
});
