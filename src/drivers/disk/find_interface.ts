import type { AlternateDescriptor, Device } from "../../../mod.ts";
import { CONFIGURE_FIRST } from "../../support/advice.ts";
import { invalid, quoted } from "../../support/checks.ts";
import { BULK_ONLY_PROTOCOL, MASS_STORAGE_CLASS } from "../../usb/mass_storage.ts";

/** ATAPI, QIC-157, UFI and SFF-8070i, whose commands are SCSI's, padded to 12 bytes. */
const PADDED_SUBCLASSES = [0x02, 0x03, 0x04, 0x05];

/** A bulk-only interface. */
export interface DiskInterface {
  readonly setting: AlternateDescriptor;
  readonly number: number;
  /** The addresses of the bulk endpoints. */
  readonly input: number;
  readonly output: number;
  readonly shortestCommand: number;
}

/** The first, unless `number` names another. A UAS disk has a bulk-only setting too. */
export function findInterface(device: Device, number?: number): DiskInterface {
  if (device?.info === undefined) throw invalid(`A device from attach() is needed, not ${quoted(device)}.`);
  const { configuration, info: { busId } } = device;
  if (!configuration) throw invalid(`${busId} is not configured. ${CONFIGURE_FIRST.text}.`, CONFIGURE_FIRST);
  const settings = configuration.interfaces.flatMap(({ alternates }) => alternates)
    .filter((setting) =>
      setting.interfaceClass === MASS_STORAGE_CLASS && setting.number === (number ?? setting.number)
    );
  for (const setting of settings) {
    const [input, output] = ["in", "out"].map((side) =>
      setting.endpoints.find(({ type, direction }) => type === "bulk" && direction === side)?.address
    );
    if (setting.interfaceProtocol !== BULK_ONLY_PROTOCOL || !input || !output) continue;
    const shortestCommand = PADDED_SUBCLASSES.includes(setting.interfaceSubclass) ? 12 : 0;
    return { setting, number: setting.number, input, output, shortestCommand };
  }
  if (settings.length > 0) {
    throw invalid(`${busId} is mass storage, but not bulk-only, which is all that this driver speaks.`);
  }
  throw invalid(`${busId} has no mass storage interface${number === undefined ? "" : ` ${quoted(number)}`}.`);
}
