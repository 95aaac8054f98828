// What the generic port asks of a chip. A chip only encodes and decodes: the port queues, recovers and stops.
import type {
  AlternateDescriptor,
  ConfigurationDescriptor,
  Device,
  DeviceDescriptor,
  EndpointDescriptor,
  Setup,
} from "../../../mod.ts";
import type { AdapterIds } from "./chips/adapter_ids.ts";
import type { FlowControl } from "./flow_control.ts";
import type { LineCoding } from "./line_coding.ts";
import type { LineErrorKind } from "./line_error.ts";
import type { Lines, SerialInputSignals } from "./signals.ts";

/** A control request. One that is IN has a `length`. */
export interface ControlCommand extends Setup {
  readonly data?: Uint8Array;
  readonly length?: number;
  /** Whether the port can do without it. If the device refuses it, it then gives no bytes. */
  readonly isOptional?: boolean;
}

/** Makes a request, and gives what it read: at least one byte, unless the request is optional. */
export type Ask = (request: ControlCommand) => Promise<Uint8Array>;

/** The interfaces and endpoints of one port. */
export interface PortLayout {
  /** The interface that requests go to. */
  readonly control: AlternateDescriptor;
  readonly data: AlternateDescriptor;
  readonly input: EndpointDescriptor;
  readonly output: EndpointDescriptor;
  readonly notifications?: EndpointDescriptor;
}

/** Takes what a chip finds in its packets, in order. */
export interface LineListener {
  /** `bytes` goes to the user, so it shares its buffer with nothing. */
  data(bytes: Uint8Array): void;
  error(kind: LineErrorKind): void;
  signals(signals: SerialInputSignals): void;
}

/** What a driver is told of the port that is being opened. */
export interface Probe {
  readonly device: Device;
  readonly layout: PortLayout;
  readonly ask: Ask;
  /** Whether the user has asked for parity, and to hear of errors. */
  readonly checksParity: boolean;
  /** Whether the user has named the driver. Then nothing is made of the device's ids. */
  readonly isChosen: boolean;
  /** As for `openSerial`. */
  readonly latencyTimer: number | undefined;
}

/** A family of chips. */
export interface Driver {
  /** The devices that it takes unasked. */
  readonly ids?: AdapterIds;
  /** `isChosen` says that the user has named this driver. */
  ports(configuration: ConfigurationDescriptor, descriptor: DeviceDescriptor, isChosen: boolean): PortLayout[];
  /** Finds out which chip it is, and changes nothing. */
  probe(probe: Probe): Chip | Promise<Chip>;
}

/**
 * One port of one chip. An operation gives its requests as data, so that all go out in one round trip and those of two
 * calls cannot mingle. It throws for what the chip cannot do. One that is left out, the chip does not have.
 */
export interface Chip {
  /** For messages. */
  readonly name: string;
  /** The bytes that its UART can hold, each way. Left out if there may be no UART, and the rate mean nothing. */
  readonly fifoSize?: number;
  /** Bytes at the start of each packet that are not data. */
  readonly headerSize?: number;
  /** Whether it may hold whole packets back until a short one ends the transfer. */
  readonly needsShortPacket?: boolean;
  /** Whether it may refuse its line coding and its lines, and carry data all the same. */
  readonly mayRefuseSettings?: boolean;
  /** Whether it can stop sending at an XOFF by itself. For any other, the port holds the data back. */
  readonly obeysXoff?: boolean;
  /** The input lines until it reports them. All are low by default. */
  readonly initialSignals?: SerialInputSignals;

  open?(): ControlCommand[];
  close?(): ControlCommand[];
  setLineCoding(coding: Required<LineCoding>, isBreak: boolean): ControlCommand[];
  /** The rate that it makes when it is asked for `baudRate`. Left out if that is not known to differ. */
  actualRate?(baudRate: number): number;
  setLines(lines: Lines, flow: FlowControl): ControlCommand[];
  setBreak(on: boolean, coding: Required<LineCoding>): ControlCommand[];
  /** It is given `"software"` only if it `obeysXoff`. */
  setFlowControl?(flow: FlowControl, lines: Lines): ControlCommand[];
  purge?(direction: "input" | "output"): ControlCommand[];

  /** Decodes a packet of the data endpoint. Without it, packets are plain data. */
  onPacket?(packet: Uint8Array, listener: LineListener): void;
  /** Decodes a packet of the interrupt endpoint. */
  onNotification?(packet: Uint8Array, listener: LineListener): void;

  readSignals?(ask: Ask): Promise<SerialInputSignals>;
  /** Asks for what the chip does not report unasked. It is called only if the user listens. */
  poll?(ask: Ask, listener: LineListener): Promise<void>;
  /** Whether written data has yet to leave the UART. */
  isSending?(ask: Ask, listener: LineListener): Promise<boolean>;
}
