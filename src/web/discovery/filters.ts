import type { ExportedDevice } from "../../../mod.ts";
import { matchesIds, swapped } from "../../attach/selector.ts";
import { serverTraits } from "../../wire/server_traits.ts";
import { type Profile, serialNumberOf } from "./profile.ts";

/** A filter of any of the APIs. Every field that is given must match. */
export interface Filter<Entry> {
  readonly vendorId?: number;
  readonly productId?: number;
  readonly serialNumber?: string;
  /** What else it asks, in its API's terms. */
  readonly test?: (entry: Entry) => boolean;
}

/** A set of filters. It can judge a list's record, so that a device is imported only if it may match. */
export class Filters<Entry> {
  readonly #wanted: Filter<Entry>[];
  readonly #excluded: Filter<Entry>[];
  readonly #hasWantedClass: (record: ExportedDevice) => boolean;

  /** With no `wanted` filter, every device is. */
  constructor(wanted: Filter<Entry>[], excluded: Filter<Entry>[], hasWantedClass: (record: ExportedDevice) => boolean) {
    this.#wanted = wanted.length > 0 ? wanted : [{}];
    this.#excluded = excluded;
    this.#hasWantedClass = hasWantedClass;
  }

  get namesSerialNumber(): boolean {
    return [...this.#wanted, ...this.#excluded].some(({ serialNumber }) => serialNumber !== undefined);
  }

  /** Judges by the ids alone, in either byte order if the server may swap them. A list's classes are incomplete. */
  mayMatch(record: ExportedDevice): boolean {
    const possibleIds = serverTraits(record).maySwapIds ? [record, swapped(record)] : [record];
    const excludes = (filter: Filter<Entry>): boolean =>
      !filter.test && filter.serialNumber === undefined && matchesIds(filter, record);
    return this.#wanted.some((filter) => possibleIds.some((ids) => matchesIds(filter, ids))) &&
      !this.#excluded.some(excludes);
  }

  /** 0 if the record's classes match, 1 if it shows none, and 2 if they speak against it. */
  unlikelihood(record: ExportedDevice): number {
    if (this.#hasWantedClass(record)) return 0;
    return record.interfaces.length === 0 ? 1 : 2;
  }

  matches(entry: Entry, profile: Profile): boolean {
    const matches = (filter: Filter<Entry>): boolean =>
      matchesIds(filter, profile.descriptor) && allows(filter.serialNumber, serialNumberOf(profile)) &&
      (filter.test?.(entry) ?? true);
    return this.#wanted.some(matches) && !this.#excluded.some(matches);
  }
}

/** Whether a filter's field, which may be left out, allows a value. */
export function allows<T>(wanted: T | undefined, actual: T | undefined): boolean {
  return wanted === undefined || wanted === actual;
}

/** Throws for a filter that has a key of `needs`, and lacks the field that this key names. */
export function checkNeeds<F>(filter: F, needs: { [Field in keyof F]?: keyof F & string }): void {
  for (const field in needs) {
    if (filter[field] !== undefined && filter[needs[field]!] === undefined) {
      throw new TypeError(`A filter with ${field} must also have ${needs[field]}.`);
    }
  }
}
