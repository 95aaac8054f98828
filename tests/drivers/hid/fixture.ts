import { attach } from "../../../mod.ts";
import { type HidOptions, openHid } from "../../../src/drivers/hid/mod.ts";
import { serve, type VirtualDevice } from "../../../src/testing/mod.ts";
import { tapped } from "../../support/tap.ts";

export const fromHex = (text: string) => Uint8Array.fromHex(text.replace(/\s/g, ""));

/** Input and output reports 1, of 4 bytes, and 2, of 150; and feature report 3, of 70. */
export const NUMBERED = fromHex(`0600ff 0901 a101 1500 26ff00 7508
  8501 9504 0901 8102 0901 9102   8502 9596 0902 8102 0902 9102   8503 9546 0903 b102   c0`);

/** An input and an output report of 128 bytes, and a feature report of 5. */
export const UNNUMBERED = fromHex("0600ff 0901 a101 1500 26ff00 7508  9580 0901 8102 0901 9102  9505 0902 b102  c0");

export async function attached(virtual: VirtualDevice) {
  const server = serve([virtual]);
  const tap = tapped(server.address);
  const device = await attach(tap.server, "1-1");
  return {
    server,
    device,
    commands: tap.commands,
    async [Symbol.asyncDispose]() {
      await device.close();
      await server.close();
    },
  };
}

export async function opened(virtual: VirtualDevice, options?: HidOptions) {
  const fixture = await attached(virtual);
  return { ...fixture, hid: await openHid(fixture.device, options) };
}
