// Pairs the control and data interfaces of CDC-ACM ports. Devices leave out, or get wrong, each descriptor that should.
import type { AlternateDescriptor, ConfigurationDescriptor, DeviceDescriptor } from "../../../../mod.ts";
import { usbId } from "../../../support/text.ts";
import { ACM_SUBCLASS, CdcClass, CS_INTERFACE, Functional } from "../../../usb/cdc.ts";
import { defaultAlternate } from "../../../usb/descriptors.ts";
import type { PortLayout } from "../chip.ts";
import { ACM_BY_IDS, FIXED_PAIRS, HAS_VENDOR_PORTS } from "./acm_quirks.ts";
import { endpointOf } from "./vendor.ts";

/** RNDIS network adapters declare themselves as ACM, with this protocol. */
const VENDOR_PROTOCOL = 0xff;
/**
 * Classes that no union can make a port's data: audio, HID, image, printer, storage, smart card, video and wireless.
 */
const OTHER_FUNCTIONS = [0x01, 0x03, 0x06, 0x07, 0x08, 0x0b, 0x0e, 0xe0];

/** Names the interface that it takes for a control interface's data. */
type Clue = (control: AlternateDescriptor) => number | undefined;

/** `isChosen` is for a user who says that the device is ACM. Ports that only that reveals come last. */
export function acmPorts(
  configuration: ConfigurationDescriptor,
  descriptor: DeviceDescriptor,
  isChosen: boolean,
): PortLayout[] {
  const settings = configuration.interfaces.map(defaultAlternate);
  const settingOf = (number?: number): AlternateDescriptor | undefined => settings.find((s) => s.number === number);
  const isData = (number?: number): boolean => settingOf(number)?.interfaceClass === CdcClass.data;
  const id = usbId(descriptor);
  const fixed = FIXED_PAIRS.get(id) ?? [];
  const [fixedControl, fixedData] = isData(fixed[0]) && !isData(fixed[1]) ? fixed.toReversed() : fixed;
  const isLenient = isChosen || ACM_BY_IDS.has(id) || HAS_VENDOR_PORTS.has(descriptor.vendorId);
  const controls = [
    ...new Set([
      ...settings.filter((setting) => isAcm(setting) || setting.number === fixedControl),
      ...isLenient ? settings.filter((setting) => resemblesAcm(setting, ACM_BY_IDS.has(id))) : [],
    ]),
  ];

  /** A union may lie in the data interface. One that does not name `owner` was copied. */
  const unionsFor = (owner: AlternateDescriptor): number[][] =>
    [owner, ...settings].flatMap((setting) => {
      const named = [...functional(setting, Functional.union)?.subarray(3, 5) ?? []];
      return setting === owner || (isData(setting.number) && named.includes(setting.number)) ? [named] : [];
    });
  const byUnion: Clue = (owner) => unionsFor(owner).find(([first]) => first === owner.number)?.[1];
  const byReversedUnion: Clue = (owner) =>
    unionsFor(owner).find(([first, second]) => second === owner.number && isData(first))?.[0];
  const functionOf = (number: number): unknown =>
    configuration.associations.find(({ firstInterface: first, interfaceCount: count }) =>
      number >= first && number < first + count
    );
  /** A guess must be of the data class, and of no other function. */
  const guess = (clue: Clue): Clue => (control) => {
    const number = clue(control);
    if (number === undefined || !isData(number)) return undefined;
    const [ours, theirs] = [functionOf(control.number), functionOf(number)];
    return ours && theirs && ours !== theirs ? undefined : number;
  };
  // Zero is what most devices leave there.
  const byCallManagement = guess((control) => functional(control, Functional.callManagement)?.[4] || undefined);

  const ports = new Map<AlternateDescriptor, PortLayout>();
  // A network function has a data interface too.
  const others = settings.filter((setting) => !controls.includes(setting) && !isData(setting.number));
  const taken = new Set(others.map((setting) => byUnion(setting) ?? byReversedUnion(setting)));
  /** A clue that gives two ports the same interface is believed for neither. */
  function pairsBy(clue: Clue): PortLayout[] {
    const claims = controls.filter((control) => !ports.has(control)).flatMap((control) => {
      const number = clue(control);
      const isAnotherPort = controls.some((other) => other !== control && other.number === number);
      return taken.has(number) || isAnotherPort ? [] : layoutOf(control, configuration, number) ?? [];
    });
    return claims.filter((claim) => !claims.some((other) => other !== claim && other.data === claim.data));
  }
  function accept(pairs: PortLayout[]): void {
    for (const pair of pairs) {
      ports.set(pair.control, pair);
      taken.add(pair.data.number);
    }
  }
  function neighbours(): PortLayout[] {
    const [after, before] = [1, -1].map((step) => pairsBy(guess(({ number }) => number + step)));
    return before.length > after.length ? before : after;
  }

  accept(pairsBy(({ number }) => number === fixedControl ? fixedData : undefined));
  accept(pairsBy(byUnion));
  accept(pairsBy(({ number }) => number));
  const byPlace = new Map([...ports, ...neighbours().map((pair) => [pair.control, pair] as const)]);
  accept(pairsBy(guess(byReversedUnion)));
  // Beside a union that was copied from another port, this was copied too.
  accept(pairsBy((control) => hasCopiedUnion(control) ? undefined : byCallManagement(control)));
  accept(neighbours());
  accept(pairsBy(byCallManagement));
  // Numbers that are left over from a template give one port another's data, and so leave a port with none.
  const best = byPlace.size > ports.size ? byPlace : ports;
  return controls.flatMap((control) => best.get(control) ?? []);
}

/** Says what the first ACM control interface lacks, if there is one, in a configuration that has no port. */
export function explainIncompleteAcm({ interfaces }: ConfigurationDescriptor): string | undefined {
  const control = interfaces.map(defaultAlternate).find(isAcm);
  if (!control) return undefined;
  const named = functional(control, Functional.union)?.subarray(3).find((number) => number !== control.number);
  const number = named ?? control.number + 1;
  const data = interfaces.find((entry) => entry.number === number)?.alternates.at(-1);
  const missing = (["in", "out"] as const).filter((direction) => !data || !dataEndpoint(data, direction));
  const lack = !data
    ? "is missing"
    : missing.length > 0
    ? `has no bulk ${missing.map((direction) => direction.toUpperCase()).join(" or ")} endpoint`
    : "belongs to something else";
  return `has a CDC-ACM control interface, ${control.number}, but its data interface, ${number}, ${lack}.`;
}

function hasCopiedUnion(control: AlternateDescriptor): boolean {
  return functional(control, Functional.union)?.subarray(3).includes(control.number) === false;
}

function isAcm({ interfaceClass, interfaceSubclass, interfaceProtocol }: AlternateDescriptor): boolean {
  return interfaceClass === CdcClass.communications && interfaceSubclass === ACM_SUBCLASS &&
    interfaceProtocol !== VENDOR_PROTOCOL;
}

/** Whatever its class. An RNDIS adapter has the descriptor too, but claims no capabilities in it. */
function resemblesAcm(setting: AlternateDescriptor, isKnown: boolean): boolean {
  if (setting.interfaceClass === CdcClass.data) return false;
  const capabilities = functional(setting, Functional.acm)?.[3];
  return Boolean(capabilities) || (isKnown && setting.interfaceProtocol !== VENDOR_PROTOCOL && capabilities === 0);
}

function layoutOf(
  control: AlternateDescriptor,
  { interfaces }: ConfigurationDescriptor,
  number: number | undefined,
): PortLayout | undefined {
  const notifications = endpointOf(control, "interrupt", "in");
  for (const data of interfaces.find((entry) => entry.number === number)?.alternates ?? []) {
    const [input, output] = [dataEndpoint(data, "in"), dataEndpoint(data, "out")];
    const fits = data === control
      ? input !== notifications
      : data.number !== control.number && !OTHER_FUNCTIONS.includes(data.interfaceClass);
    if (input && output && fits) return { control, data, input, output, notifications };
  }
}

/** A low-speed device may have no bulk endpoints. */
function dataEndpoint(setting: AlternateDescriptor, direction: "in" | "out"): PortLayout["input"] | undefined {
  return endpointOf(setting, "bulk", direction) ?? endpointOf(setting, "interrupt", direction);
}

/** Some devices put these after the endpoint. */
function functional({ extra, endpoints }: AlternateDescriptor, subtype: number): Uint8Array | undefined {
  return [...extra, ...endpoints.flatMap((endpoint) => endpoint.extra)]
    .find((entry) => entry[1] === CS_INTERFACE && entry[2] === subtype);
}
