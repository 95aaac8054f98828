import type { Selector } from "../../attach/selector.ts";
import { invalid, quoted } from "../../support/checks.ts";
import { tidied } from "./values.ts";

const ID = "(?:0x)?([\\da-f]{1,4})";
const WHOLE_ID = "([\\da-f]{4})";

/** A device's ids as each tool prints them. */
const ID_FORMS = [
  `^[(["']?(?:id:? ?)?${ID} ?: ?${ID}[)\\]"']?$`,
  // lsusb, alone or with its line.
  `^(?:bus \\d+ device \\d+: )?(?:id )?${WHOLE_ID}:${WHOLE_ID}\\s`,
  // pyserial.
  `^(?:usb )?vid:pid[= ]${ID}:${ID}(?:\\s.*?\\bser=(\\S+)|\\s|$)`,
  // Windows, whose backslashes a shell may have eaten. The last part is a serial number, unless it has an ampersand.
  `^(?:[a-z]+\\\\*)?vid_${WHOLE_ID}&pid_${WHOLE_ID}(?:\\\\+([^&\\\\]+)$|[&\\\\]|$)`,
  `^(?:[a-z]+\\\\*)?vid_${WHOLE_ID}\\+pid_${WHOLE_ID}(?:\\+|$)`,
  // Linux's log, and its modalias.
  `^idvendor=${ID},? ?idproduct=${ID}(?:,|$)`,
  `^usb:v${WHOLE_ID}p${WHOLE_ID}`,
].map((form) => RegExp(form, "i"));

/** As `usbip list` prints one, or with the number of an interface. */
const DECORATED_BUS_ID = /^(?:(?:- )?busid[ =])?(\d+-\d+(?:\.\d+)*)(?::\d+\.\d+|:(?:\s.*)?| \([\da-f:]{9}\))?$/i;

/** A bus id, or `VID:PID`. */
export function parseDevice(typed: string): Selector {
  const text = tidied(typed);
  const [, vendor, product, serialNumber] = ID_FORMS.map((form) => form.exec(text)).find(Boolean) ?? [];
  if (vendor) {
    return { vendorId: parseInt(vendor, 16), productId: parseInt(product, 16), ...serialNumber && { serialNumber } };
  }
  const busId = DECORATED_BUS_ID.exec(text)?.[1];
  if (busId) return busId;
  if (/vid_[\da-f]{4}$/i.test(text)) {
    throw invalid(`DEVICE ${typed} has no product id. Put it in single quotes, or the shell ends it at the "&".`);
  }
  if (!/:|vid_/i.test(text)) return /^usbip-vudc\./i.test(text) ? text.toLowerCase() : text;
  throw invalid(`DEVICE is a bus id such as 1-1.4, or VID:PID in hexadecimal such as 1209:0002, not ${quoted(typed)}.`);
}

/** Whether a word is a bus id of the usual form, such as `1-1.4`. */
export function isBusId(typed: string): boolean {
  return DECORATED_BUS_ID.test(tidied(typed));
}

/** Whether a word names a device in a form that is known. A server may also use bus ids of its own making. */
export function looksLikeDevice(typed: string): boolean {
  const text = tidied(typed);
  return isBusId(text) || /^usbip-vudc\./i.test(text) || ID_FORMS.some((form) => form.test(text));
}

/** The `VID:PID` that may have been meant by what was taken for a bus id, such as `1209-0003`. */
export function idsMeantBy(busId: string): string | undefined {
  const [, vendor, product] = /^(?:0x)?([\da-f]{3,4})[\W_]{0,2}(?:0x)?([\da-f]{4})$/i.exec(busId) ??
    /^(?:0x)?([\da-f]{4})[\W_]{1,2}(?:0x)?([\da-f]{1,3})$/i.exec(busId) ?? [];
  return vendor && `${vendor}:${product}`;
}
