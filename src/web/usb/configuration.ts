import type { AlternateDescriptor, ConfigurationDescriptor, InterfaceDescriptor } from "../../../mod.ts";
import { branded } from "./classes.ts";

/** A configuration. */
export interface USBConfiguration {
  /** bConfigurationValue. */
  readonly configurationValue: number;
  /** Its string, if it has one. */
  readonly configurationName: string | null;
  /** Its interfaces. */
  readonly interfaces: USBInterface[];
}

/** An interface. */
export interface USBInterface {
  /** bInterfaceNumber. */
  readonly interfaceNumber: number;
  /** The active setting. */
  readonly alternate: USBAlternateInterface;
  /** Every setting. */
  readonly alternates: USBAlternateInterface[];
  /** Whether `claimInterface` has claimed it. */
  readonly claimed: boolean;
}

/** An alternate setting of an interface. */
export interface USBAlternateInterface {
  /** bAlternateSetting. */
  readonly alternateSetting: number;
  /** bInterfaceClass. */
  readonly interfaceClass: number;
  /** bInterfaceSubClass. */
  readonly interfaceSubclass: number;
  /** bInterfaceProtocol. */
  readonly interfaceProtocol: number;
  /** Its string, if it has one. */
  readonly interfaceName: string | null;
  /** Its endpoints. */
  readonly endpoints: USBEndpoint[];
}

/** An endpoint. */
export interface USBEndpoint {
  /** From 1 to 15, with no direction bit. */
  readonly endpointNumber: number;
  /** The direction. */
  readonly direction: "in" | "out";
  /** The transfer type. */
  readonly type: "bulk" | "interrupt" | "isochronous";
  /** The most bytes in a packet. */
  readonly packetSize: number;
}

/** What a configuration's objects ask of their device. */
export interface ConfigurationLinks {
  stringAt(index: number): string | null;
  /** The alternate setting of an interface, if it is claimed. */
  claimedSetting(interfaceNumber: number): number | undefined;
}

export function describeConfiguration(
  descriptor: ConfigurationDescriptor,
  links: ConfigurationLinks,
): USBConfiguration {
  return branded("USBConfiguration", {
    configurationValue: descriptor.value,
    configurationName: links.stringAt(descriptor.nameIndex),
    interfaces: descriptor.interfaces.map((entry) => describeInterface(entry, links)),
  });
}

function describeInterface(
  { number, alternates: settings }: InterfaceDescriptor,
  links: ConfigurationLinks,
): USBInterface {
  const alternates = settings.map((setting) => describeAlternate(setting, links));
  return branded("USBInterface", {
    interfaceNumber: number,
    alternates,
    get alternate(): USBAlternateInterface {
      const active = links.claimedSetting(number) ?? 0;
      return alternates.find(({ alternateSetting }) => alternateSetting === active) ?? alternates[0];
    },
    get claimed(): boolean {
      return links.claimedSetting(number) !== undefined;
    },
  });
}

function describeAlternate(setting: AlternateDescriptor, links: ConfigurationLinks): USBAlternateInterface {
  const { alternate, interfaceClass, interfaceSubclass, interfaceProtocol, nameIndex, endpoints } = setting;
  return branded("USBAlternateInterface", {
    alternateSetting: alternate,
    interfaceClass,
    interfaceSubclass,
    interfaceProtocol,
    interfaceName: links.stringAt(nameIndex),
    endpoints: endpoints.flatMap(({ address, direction, type, maxPacketSize }) =>
      type === "control"
        ? []
        : branded("USBEndpoint", { endpointNumber: address & 0x0f, direction, type, packetSize: maxPacketSize })
    ),
  });
}
