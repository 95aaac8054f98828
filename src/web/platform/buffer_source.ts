/** Data as the web's APIs take it: the DOM's `BufferSource`. */
export type Bytes = ArrayBuffer | ArrayBufferView;

/** A view of `data`. A detached buffer has no bytes, as in a browser. */
export function bytesOf(data: Bytes): Uint8Array {
  const isView = ArrayBuffer.isView(data);
  if (!isView && !(data instanceof ArrayBuffer)) {
    throw new TypeError("The data must be an ArrayBuffer, a typed array or a DataView.");
  }
  if ((isView ? data.buffer : data).byteLength === 0) return new Uint8Array();
  return isView ? new Uint8Array(data.buffer, data.byteOffset, data.byteLength) : new Uint8Array(data);
}

/** A copy, since a driver may reuse its buffer as soon as a call returns. */
export function copyOf(data: Bytes): Uint8Array {
  return bytesOf(data).slice();
}
