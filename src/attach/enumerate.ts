// What a host asks of a new device, in as few round trips as the server bears. The requests are Linux's, since devices
// are tested on those.
import { TrackedUrb } from "../anchor/tracked_urb.ts";
import type { Connection } from "../connection/connection.ts";
import type { Enumeration } from "../device/device.ts";
import { type ControlRead, isDescriptor, OVERDUE, readDescriptor, runRequests } from "../device/read_descriptor.ts";
import { NO_BYTES } from "../support/bytes.ts";
import type { Completion } from "../support/completion.ts";
import { resolvesWithin } from "../support/timers.ts";
import {
  CONFIGURATION_HEADER_SIZE,
  type ConfigurationDescriptor,
  DescriptorType,
  DEVICE_DESCRIPTOR_SIZE,
  type DeviceDescriptor,
  MAX_STRING_SIZE,
} from "../usb/descriptors.ts";
import { parseConfiguration, parseDevice, parseLanguages, parseString, totalLength } from "../usb/parse_descriptors.ts";
import { getDescriptor, setConfiguration, type Setup } from "../usb/setup.ts";
import { controlOrder, controlRead, type Submission } from "../wire/commands.ts";
import type { ExportedDevice } from "../wire/operations.ts";

/** Linux knows no more than these, so a server could select no other. */
const MAX_CONFIGURATIONS = 8;
const GET_DEVICE = getDescriptor(DescriptorType.device);

/** What to send along with the reads. */
export interface Extras {
  /** Told when the first requests that go together are sent, and again when the server has borne them. */
  onOverlap(isUnderWay: boolean): void;
  readonly readsSerialNumber: boolean | undefined;
  /** Picks one of the configurations' `values` to select, or none. */
  choose(descriptor: DeviceDescriptor, values: (number | undefined)[]): number | undefined;
}

/** Takes what can be read. Throws only if the connection ends. */
export async function enumerate(connection: Connection, info: ExportedDevice, extras: Extras): Promise<Enumeration> {
  const read: ControlRead = (setup, length) => transfer(connection, controlRead(setup, length));

  // A device that leaves a string unanswered holds up all that is behind it.
  const readString = (setup: Setup): Promise<Completion> =>
    transfer(connection, controlRead(setup, MAX_STRING_SIZE), OVERDUE + 2 * connection.roundTrip);

  // The first request goes alone unless the server is known. Its answer may show that the server is Linux.
  const deviceAnswer = read(GET_DEVICE, DEVICE_DESCRIPTOR_SIZE);
  if (!connection.pipelining) await deviceAnswer;
  extras.onOverlap(connection.pipelining);
  // The record tells how many configurations there are before the device does.
  const [first, ...early] = !connection.pipelining ? [await deviceAnswer] : await answersTo(connection, [
    deviceAnswer,
    ...configurationRequests(info).map((setup) => read(setup, CONFIGURATION_HEADER_SIZE)),
    ...extras.readsSerialNumber ? [readString(getDescriptor(DescriptorType.string))] : [],
  ]);
  extras.onOverlap(false);
  const [language] = parseLanguages((extras.readsSerialNumber && early.pop()?.data) || NO_BYTES);
  const together = connection.pipelining && !!first && isDescriptor(first, GET_DEVICE) &&
    early.every((answer) => answer?.status === "ok");
  const { data } = await readDescriptor(read, GET_DEVICE, DEVICE_DESCRIPTOR_SIZE, first);
  const descriptor = parseDevice(data) ?? fromRecord(info);

  // The header first: some devices fail a request for more than they have.
  const setups = configurationRequests(descriptor);
  const bytes: Uint8Array[] = [];
  for (const [i, setup] of setups.entries()) {
    bytes.push((await readDescriptor(read, setup, CONFIGURATION_HEADER_SIZE, early[i])).data);
  }
  const requests = setups.map((setup, i) => async () => {
    const total = totalLength(bytes[i]);
    if (total <= bytes[i].length) return;
    const { data } = await readDescriptor(read, setup, total);
    if (data.length > bytes[i].length && data[1] === DescriptorType.configuration) bytes[i] = data;
  });

  let serialNumber: string | undefined;
  if (language !== undefined && descriptor.serialNumberIndex !== 0) {
    const setup = getDescriptor(DescriptorType.string, descriptor.serialNumberIndex, language);
    requests.push(async () => {
      const answer = await readString(setup);
      if (isDescriptor(answer, setup)) serialNumber = parseString(answer.data);
    });
  }

  let selected: number | undefined;
  const value = extras.choose(descriptor, bytes.map((header) => parseConfiguration(header, info.speed)?.value));
  if (value !== undefined) {
    requests.push(async () => {
      if ((await transfer(connection, controlOrder(setConfiguration(value)))).status === "ok") selected = value;
    });
  }
  await runRequests(requests, together);

  const configurations: ConfigurationDescriptor[] = [];
  for (const configuration of bytes.map((raw) => parseConfiguration(raw, info.speed))) {
    if (configuration && !configurations.some(({ value }) => value === configuration.value)) {
      configurations.push(configuration);
    }
  }
  // A device may contradict its own header.
  if (!configurations.some(({ value }) => value === selected)) selected = undefined;
  return { descriptor, configurations, selected, serialNumber, takesRequestsTogether: together };
}

async function transfer(connection: Connection, submission: Submission, timeout = Infinity): Promise<Completion> {
  connection.checkOpen();
  const urb = new TrackedUrb(connection, submission, undefined);
  connection.submit(urb, { inTurn: true });
  urb.watch(undefined, timeout);
  const completion = await urb.done;
  connection.checkOpen();
  return completion;
}

function configurationRequests({ configurationCount }: { configurationCount: number }): Setup[] {
  const length = Math.min(Math.max(configurationCount, 1), MAX_CONFIGURATIONS);
  return Array.from({ length }, (_, index) => getDescriptor(DescriptorType.configuration, index));
}

/**
 * Leaves out those that are overdue: a server in a microcontroller may answer one of the commands that came together.
 */
async function answersTo(connection: Connection, requests: Promise<Completion>[]): Promise<(Completion | undefined)[]> {
  const start = performance.now();
  const answers = requests.map((): Completion | undefined => undefined);
  const all = Promise.all(requests.map(async (request, i) => answers[i] = await request));
  await Promise.race([all, ...requests]);
  const patience = OVERDUE + requests.length * Math.max(performance.now() - start, connection.roundTrip);
  await resolvesWithin(all, patience);
  return answers;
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
