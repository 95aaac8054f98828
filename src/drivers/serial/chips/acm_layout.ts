import type { AlternateDescriptor, ConfigurationDescriptor, EndpointDescriptor } from "../../../../mod.ts";
import { ACM_SUBCLASS, CdcClass, CS_INTERFACE, Functional } from "../../../usb/cdc.ts";
import { defaultAlternate } from "../../../usb/descriptors.ts";
import type { PortLayout } from "../chip.ts";

/** RNDIS network adapters declare themselves as ACM, with this protocol. */
const VENDOR_PROTOCOL = 0xff;

export function acmPorts(configuration: ConfigurationDescriptor): PortLayout[] {
  return configuration.interfaces.map(defaultAlternate).filter(isAcm).flatMap((control) => {
    const data = dataCandidates(control, configuration).find((setting) => bulk(setting, "in") && bulk(setting, "out"));
    if (!data) return [];
    return {
      control,
      data,
      input: bulk(data, "in")!,
      output: bulk(data, "out")!,
      notifications: endpointOf(control, "interrupt", "in"),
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
