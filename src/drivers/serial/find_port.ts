import type { Device } from "../../device/device.ts";
import { checkInteger, invalid } from "../../support/checks.ts";
import { listed, usbId } from "../../support/text.ts";
import { ACM_SUBCLASS, CdcClass, CS_INTERFACE, Functional } from "../../usb/cdc.ts";
import { classNames } from "../../usb/class_names.ts";
import {
  type AlternateDescriptor,
  type ConfigurationDescriptor,
  defaultAlternate,
  type EndpointDescriptor,
} from "../../usb/descriptors.ts";

/** RNDIS network adapters declare themselves as ACM, with this protocol. */
const VENDOR_PROTOCOL = 0xff;
/** The bit of bmCapabilities that promises line coding and control lines. */
const HAS_LINE_REQUESTS = 0x02;

const ADAPTER_MAKERS = new Map([
  [0x0403, "FTDI"],
  [0x067b, "Prolific"],
  [0x10c4, "Silicon Labs"],
  [0x1a86, "WCH"],
]);

/** The interfaces and endpoints of one port. */
export interface PortLayout {
  readonly control: AlternateDescriptor;
  readonly data: AlternateDescriptor;
  readonly input: EndpointDescriptor;
  readonly output: EndpointDescriptor;
  readonly notifications: EndpointDescriptor | undefined;
  readonly promisesLineRequests: boolean;
}

/** Throws, saying what the device is, unless it has such a port in its active configuration. */
export function findPort(device: Device, index: number): PortLayout {
  const ports = device.configuration ? portsOf(device.configuration) : [];
  if (ports[checkInteger("port", index, 0, 0xff)]) return ports[index];
  if (ports.length > 0) {
    throw invalid(`${device.info.busId} has no serial port ${index} (it has port ${listed([...ports.keys()])}).`);
  }
  throw invalid(`${device.info.busId} (${usbId(device.descriptor)}) ${explainAbsence(device)}`);
}

function explainAbsence({ configurations, configuration = configurations[0], descriptor }: Device): string {
  const other = configurations.find((candidate) => portsOf(candidate).length > 0);
  if (other) return `has a serial port in configuration ${other.value}, which is not active. Select it first.`;
  const classes = listed(classNames(configuration?.interfaces.map(defaultAlternate) ?? []));
  const maker = ADAPTER_MAKERS.get(descriptor.vendorId);
  const advice = maker ? ` Adapters from ${maker} have a protocol of their own: use a WebUSB driver for it.` : "";
  return `is not a CDC-ACM serial port. Its interface classes are: ${classes}.${advice}`;
}

function portsOf(configuration: ConfigurationDescriptor): PortLayout[] {
  return configuration.interfaces.map(defaultAlternate).filter(isAcm).flatMap((control) => {
    const data = dataCandidates(control, configuration).find((setting) => bulk(setting, "in") && bulk(setting, "out"));
    if (!data) return [];
    return {
      control,
      data,
      input: bulk(data, "in")!,
      output: bulk(data, "out")!,
      notifications: endpointOf(control, "interrupt", "in"),
      promisesLineRequests: ((functional(control, Functional.acm)?.[3] ?? 0) & HAS_LINE_REQUESTS) !== 0,
    };
  });
}

function isAcm({ interfaceClass, interfaceSubclass, interfaceProtocol }: AlternateDescriptor): boolean {
  return interfaceClass === CdcClass.communications && interfaceSubclass === ACM_SUBCLASS &&
    interfaceProtocol !== VENDOR_PROTOCOL;
}

/** The most trusted first: devices leave out, or get wrong, each of the descriptors that should say. */
function dataCandidates(control: AlternateDescriptor, { interfaces }: ConfigurationDescriptor): AlternateDescriptor[] {
  const settingsOf = (number?: number): readonly AlternateDescriptor[] =>
    interfaces.find((entry) => entry.number === number)?.alternates ?? [];
  const union = functional(control, Functional.union);
  return [
    // A union that names another control interface was copied from that port.
    ...union?.[3] === control.number ? settingsOf(union[4]) : [],
    ...[control.number + 1, functional(control, Functional.callManagement)?.[4]].flatMap(settingsOf)
      .filter(({ interfaceClass }) => interfaceClass === CdcClass.data),
    control,
  ];
}

/** Some devices put these after the endpoint. */
function functional({ extra, endpoints }: AlternateDescriptor, subtype: number): Uint8Array | undefined {
  return [...extra, ...endpoints.flatMap((endpoint) => endpoint.extra)]
    .find((entry) => entry[1] === CS_INTERFACE && entry[2] === subtype);
}

function bulk(setting: AlternateDescriptor, direction: "in" | "out"): EndpointDescriptor | undefined {
  return endpointOf(setting, "bulk", direction);
}

function endpointOf(setting: AlternateDescriptor, type: string, direction: string): EndpointDescriptor | undefined {
  return setting.endpoints.find((entry) => entry.type === type && entry.direction === direction && entry.maxPacketSize);
}
