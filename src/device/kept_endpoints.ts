import type { UrbRequest } from "../anchor/urb.ts";
import type { Connection } from "../connection/connection.ts";
import { IN, isRequest, PORT_RESET, Recipient, type Setup, StandardRequest } from "../usb/setup.ts";
import type { Submission } from "../wire/commands.ts";
import type { EndpointTable } from "./endpoint_table.ts";
import { KeptReads } from "./kept_reads.ts";

/** Decides which of a device's reads go through {@linkcode KeptReads}, and which requests end what is kept. */
export class KeptEndpoints {
  readonly #connection: Connection;
  readonly #table: EndpointTable;
  readonly #keepTime: number;
  readonly #byAddress = new Map<number, KeptReads>();

  constructor(connection: Connection, table: EndpointTable, keepTime: number) {
    this.#connection = connection;
    this.#table = table;
    this.#keepTime = keepTime;
  }

  /** Gives `undefined` for a URB that can neither leave a transfer behind nor take one over. */
  hostFor({ pipe, packets, setup }: Submission, { signal, timeout }: UrbRequest): KeptReads | undefined {
    if (this.#keepTime === 0 || !(pipe.address & IN) || setup || packets || signal?.aborted) return undefined;
    let reads = this.#byAddress.get(pipe.address);
    const mayBeAbandoned = signal !== undefined || (timeout !== undefined && timeout !== Infinity);
    if (!mayBeAbandoned) return reads?.idle ? undefined : reads;
    if (!reads) this.#byAddress.set(pipe.address, reads = new KeptReads(this.#connection, this.#keepTime));
    return reads;
  }

  /** Ends what is kept on the endpoints that `setup` resets. If this gives a promise, the request must wait for it. */
  prepareFor(setup: Setup): Promise<unknown> | undefined {
    const waits = [...this.#byAddress].flatMap(([address, reads]) =>
      this.#resets(setup, address) && reads.reset() || []
    );
    return waits.length > 0 ? Promise.all(waits) : undefined;
  }

  dropData(address: number): void {
    this.#byAddress.get(address)?.dropData();
  }

  #resets(setup: Setup, address: number): boolean {
    if (isRequest(setup, Recipient.endpoint, StandardRequest.clearFeature)) {
      return setup.value === 0 && (setup.index & 0xff) === address;
    }
    if (isRequest(setup, Recipient.interface, StandardRequest.setInterface)) {
      const setting = this.#table.settings.find(({ number }) => number === setup.index);
      return setting?.endpoints.some((endpoint) => endpoint.address === address) ?? false;
    }
    return isRequest(setup, Recipient.device, StandardRequest.setConfiguration) ||
      (isRequest(setup, PORT_RESET.requestType, PORT_RESET.request) && setup.value === PORT_RESET.value);
  }
}
