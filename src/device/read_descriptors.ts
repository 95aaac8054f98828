import { TrackedUrb } from "../anchor/tracked_urb.ts";
import type { Connection } from "../connection/connection.ts";
import { hasStatus } from "../support/errors.ts";
import {
  CONFIGURATION_HEADER_SIZE,
  type ConfigurationDescriptor,
  DescriptorType,
  DEVICE_DESCRIPTOR_SIZE,
  type DeviceDescriptor,
} from "../usb/descriptors.ts";
import { parseConfiguration, parseDevice, parseLanguages, parseString, totalLength } from "../usb/parse_descriptors.ts";
import { getDescriptor, type Setup } from "../usb/setup.ts";
import { controlRead } from "../wire/commands.ts";
import type { ExportedDevice } from "../wire/operations.ts";

/** Linux knows no more than these, so a server could select no other. */
const MAX_CONFIGURATIONS = 8;
const MAX_STRING_SIZE = 255;
const US_ENGLISH = 0x0409;

/** All that `attach` reads from a device. */
export interface Descriptors {
  readonly descriptor: DeviceDescriptor;
  readonly configurations: readonly ConfigurationDescriptor[];
}

/** Takes what can be read. Throws only if the connection ends. */
export async function readDescriptors(connection: Connection, info: ExportedDevice): Promise<Descriptors> {
  async function read(type: number, index: number, length: number): Promise<Uint8Array> {
    connection.checkOpen();
    const urb = new TrackedUrb(connection, controlRead(getDescriptor(type, index), length), undefined);
    connection.submit(urb);
    const { data } = await urb.done;
    connection.checkOpen();
    return data;
  }

  const descriptor = parseDevice(await read(DescriptorType.device, 0, DEVICE_DESCRIPTOR_SIZE)) ?? fromRecord(info);
  const configurations: ConfigurationDescriptor[] = [];
  const count = Math.min(Math.max(descriptor.configurationCount, 1), MAX_CONFIGURATIONS);
  for (let index = 0; index < count; index++) {
    // The header first, as Linux asks: some devices fail a request for more than they have.
    const header = await read(DescriptorType.configuration, index, CONFIGURATION_HEADER_SIZE);
    const total = totalLength(header);
    const whole = total > header.length ? await read(DescriptorType.configuration, index, total) : header;
    const configuration = parseConfiguration(whole.length > header.length ? whole : header, info.speed);
    if (configuration && !configurations.some(({ value }) => value === configuration.value)) {
      configurations.push(configuration);
    }
  }
  return { descriptor, configurations };
}

type ControlRead = (setup: Setup, length: number) => Promise<Uint8Array>;

/** Reads one device's strings, and remembers its language. */
export class StringReader {
  #language: number | undefined;

  async read(controlIn: ControlRead, index: number, languageId?: number): Promise<string | undefined> {
    if (index === 0) return undefined;
    languageId ??= this.#language ??= parseLanguages(await readString(controlIn, 0, 0))[0] ?? US_ENGLISH;
    return parseString(await readString(controlIn, index, languageId));
  }
}

/** A failure of the device's own gives what came; a cancel or a lost connection is thrown. */
async function readString(controlIn: ControlRead, index: number, languageId: number): Promise<Uint8Array> {
  try {
    return await controlIn(getDescriptor(DescriptorType.string, index, languageId), MAX_STRING_SIZE);
  } catch (error) {
    if (hasStatus(error, "stall", "babble", "error")) return error.completion.data;
    throw error;
  }
}

/** The server's record stands in for a device descriptor that cannot be read. What it lacks is 0. */
function fromRecord(info: ExportedDevice): DeviceDescriptor {
  const { deviceClass, deviceSubclass, deviceProtocol, vendorId, productId, deviceVersion, configurationCount } = info;
  return {
    usbVersion: 0,
    deviceClass,
    deviceSubclass,
    deviceProtocol,
    maxPacketSize0: 0,
    vendorId,
    productId,
    deviceVersion,
    manufacturerIndex: 0,
    productIndex: 0,
    serialNumberIndex: 0,
    configurationCount,
  };
}
