/** The setup packet of a control transfer. Its wLength is the length of the transfer. */
export interface Setup {
  /** bmRequestType. Bit 7 is the direction: set for IN. */
  readonly requestType: number;
  /** bRequest. */
  readonly request: number;
  /** wValue. */
  readonly value: number;
  /** wIndex. */
  readonly index: number;
}

/** The direction bit of an endpoint address and of bmRequestType. */
export const IN = 0x80;

export const Recipient = { device: 0, interface: 1, endpoint: 2 } as const;

/** bmRequestType: a class request to an interface. */
export const CLASS_OUT = 0x21;
export const CLASS_IN = 0xa1;

export const StandardRequest = {
  getStatus: 0,
  clearFeature: 1,
  setFeature: 3,
  setAddress: 5,
  getDescriptor: 6,
  getConfiguration: 8,
  setConfiguration: 9,
  getInterface: 10,
  setInterface: 11,
} as const;

/** SET_FEATURE(PORT_RESET), as if to a hub: a Linux server takes it as an order to reset the device. */
export const PORT_RESET: Setup = { requestType: 0x23, request: StandardRequest.setFeature, value: 4, index: 0 };

export const GET_CONFIGURATION: Setup = {
  requestType: IN,
  request: StandardRequest.getConfiguration,
  value: 0,
  index: 0,
};

export function getDescriptor(type: number, index = 0, languageId = 0): Setup {
  return { requestType: IN, request: StandardRequest.getDescriptor, value: type << 8 | index, index: languageId };
}

export function setConfiguration(value: number): Setup {
  return { requestType: Recipient.device, request: StandardRequest.setConfiguration, value, index: 0 };
}

export function setInterface(number: number, alternate: number): Setup {
  return { requestType: Recipient.interface, request: StandardRequest.setInterface, value: alternate, index: number };
}

export function clearHalt(endpoint: number): Setup {
  return { requestType: Recipient.endpoint, request: StandardRequest.clearFeature, value: 0, index: endpoint };
}

/** Whether `setup` is this request with this bmRequestType. */
export function isRequest(setup: Setup, requestType: number, request: number): boolean {
  return setup.requestType === requestType && setup.request === request;
}

/** Writes the 8 bytes as they travel on the bus: little-endian, even inside USB/IP. */
export function writeSetup(view: DataView, at: number, setup: Setup, length: number): void {
  view.setUint8(at, setup.requestType);
  view.setUint8(at + 1, setup.request);
  view.setUint16(at + 2, setup.value, true);
  view.setUint16(at + 4, setup.index, true);
  view.setUint16(at + 6, length, true);
}
