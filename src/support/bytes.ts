/** Stands in wherever there is no data, so that no array is allocated for it. */
export const NO_BYTES: Uint8Array<ArrayBuffer> = Object.freeze(new Uint8Array(0));

/**
 * The data of a completion that has none. Users can detach it, so it is not {@linkcode NO_BYTES}, and is never read.
 */
export const NO_DATA: Uint8Array<ArrayBuffer> = Object.freeze(new Uint8Array(0));

/** A view of exactly the bytes of `bytes`. */
export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** The total of `values`. */
export function sum(values: readonly number[]): number {
  return values.reduce((total, value) => total + value, 0);
}

/** `parts` joined in a fresh array. */
export function concat(parts: readonly Uint8Array[]): Uint8Array<ArrayBuffer> {
  const joined = new Uint8Array(sum(parts.map((part) => part.length)));
  let at = 0;
  for (const part of parts) {
    if (part.length > 0) joined.set(part, at);
    at += part.length;
  }
  return joined;
}
