import type { ConfigurationDescriptor, Device, DeviceDescriptor } from "../../../mod.ts";
import type { Advice } from "../../support/advice.ts";
import { checkInteger, checkOneOf, checkOptions, invalid } from "../../support/checks.ts";
import { listed, usbId } from "../../support/text.ts";
import { classNames } from "../../usb/class_names.ts";
import { defaultAlternate } from "../../usb/descriptors.ts";
import type { Driver, PortLayout } from "./chip.ts";
import { acm } from "./chips/acm.ts";
import { explainIncompleteAcm } from "./chips/acm_layout.ts";
import { idKey } from "./chips/adapter_ids.ts";
import { ch34x } from "./chips/ch34x.ts";
import { cp210x } from "./chips/cp210x.ts";
import { ftdi } from "./chips/ftdi.ts";
import { pl2303 } from "./chips/pl2303.ts";

/** The protocols that a port can speak. */
export type SerialDriver = "acm" | "ftdi" | "cp210x" | "ch34x" | "pl2303";

/** The first that finds ports has the device. */
export const DRIVERS: Readonly<Record<SerialDriver, Driver>> = { acm, ftdi, cp210x, ch34x, pl2303 };
export const DRIVER_NAMES = Object.keys(DRIVERS) as readonly SerialDriver[];

/** By vendor id. Other vendors may use any maker's chips. */
const CHIP_MAKERS: Record<number, SerialDriver | undefined> = {
  0x0403: "ftdi",
  0x10c4: "cp210x",
  0x1a86: "ch34x",
  0x067b: "pl2303",
};

/** The descriptors that tell which ports a device has. A `Device` will do. */
export interface DescribedDevice {
  /** The device descriptor. */
  readonly descriptor: DeviceDescriptor;
  /** The configuration to look in. Without one there are no ports. */
  readonly configuration: ConfigurationDescriptor | undefined;
}

/** A port that `openSerial` can open. */
export interface FoundSerialPort {
  /** Its number, for the option `port`. */
  readonly port: number;
  /** The protocol that it speaks. */
  readonly driver: SerialDriver;
  /** The numbers of the interfaces that it uses. */
  readonly interfaces: readonly number[];
}

interface Port {
  readonly driver: SerialDriver;
  readonly layout: PortLayout;
}

/**
 * Lists a device's serial ports from its ids and descriptors, and sends it nothing. `driver` is as for `openSerial`.
 *
 * @throws {UsbipError} `"invalid"` for an unknown `driver`.
 */
export function findSerialPorts(device: DescribedDevice, options: { driver?: SerialDriver } = {}): FoundSerialPort[] {
  return portsOf(device, checkOptions(options).driver).map(({ driver, layout }, port) => (
    { port, driver, interfaces: [...new Set([layout.control.number, layout.data.number])] }
  ));
}

/** Whether a device with these ids is known to be an adapter, whatever its classes are. */
export function isKnownAdapter(ids: { vendorId: number; productId: number }): boolean {
  return DRIVER_NAMES.some((name) => DRIVERS[name].ids?.has(idKey(ids)));
}

/** Throws, saying what the device is, unless it has such a port in its active configuration. */
export function findPort(device: Device, index: number, driver?: SerialDriver): Port {
  const ports = portsOf(device, driver);
  if (ports[checkInteger("port", index, 0, 0xff)]) return ports[index];
  if (ports.length > 0) {
    throw invalid(`${device.info.busId} has no serial port ${index} (it has port ${listed([...ports.keys()])}).`);
  }
  const [explanation, advice] = explainAbsence(device, driver);
  throw invalid(`${device.info.busId} (${usbId(device.descriptor)}) ${explanation}`, advice);
}

function portsOf({ descriptor, configuration }: DescribedDevice, chosen?: SerialDriver): Port[] {
  const key = idKey(descriptor);
  const drivers = chosen !== undefined
    ? [checkOneOf("driver", chosen, DRIVER_NAMES)]
    : DRIVER_NAMES.filter((name) => DRIVERS[name].ids?.has(key) ?? true);
  for (const driver of drivers) {
    // A user who names the driver gets every interface that it can use, JTAG or not.
    const numbers = chosen === undefined ? DRIVERS[driver].ids?.get(key) : undefined;
    const layouts = (configuration ? DRIVERS[driver].ports(configuration, descriptor, chosen !== undefined) : [])
      .filter(({ data }) => numbers?.includes(data.number) ?? true);
    if (layouts.length > 0) return layouts.map((layout) => ({ driver, layout }));
  }
  return [];
}

function explainAbsence(device: Device, driver?: SerialDriver): [explanation: string, advice?: Advice] {
  const { configurations, configuration = configurations[0], descriptor } = device;
  const other = configurations.find((configuration) => portsOf({ descriptor, configuration }, driver).length > 0);
  if (other) {
    const advice = {
      key: "select-configuration",
      text: ", which is not active. Select it first",
      subject: other.value,
    };
    return [`has a serial port in configuration ${other.value}${advice.text}.`, advice];
  }
  if (!configuration) return ["has no configuration that could be read."];
  const { raw } = configuration;
  const length = raw[2] | raw[3] << 8;
  const cut = raw.length < length ? ` Its descriptors are cut short, at ${raw.length} of ${length} bytes.` : "";
  const classes = `Its interface classes are: ${listed(classNames(configuration.interfaces.map(defaultAlternate)))}.`;
  if (driver && driver !== "acm") return [`has no interface that the driver "${driver}" can use.${cut} ${classes}`];
  const incomplete = explainIncompleteAcm(configuration);
  if (incomplete) return [incomplete + cut];
  const adapters = DRIVER_NAMES.filter((name) => DRIVERS[name].ids);
  const likely = CHIP_MAKERS[descriptor.vendorId];
  const advice = { key: "name-driver", text: "the driver option (--driver)" };
  const remedy = `If it is a rebranded adapter, name its chip with ${advice.text}: ${
    likely ? `by its vendor id, ${likely}` : listed(adapters)
  }.`;
  return [`is not a CDC-ACM serial port, nor an adapter whose ids are known.${cut} ${classes} ${remedy}`, advice];
}
