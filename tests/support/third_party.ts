// deno-lint-ignore-file no-import-prefix
// Pinned here and in tests/deno.lock. In deno.json they would be downloaded by everyone who runs the demo.
export * as fc from "npm:fast-check@5.0.1";

export const loadSerialPolyfill = () => import("npm:web-serial-polyfill@1.0.15");
export const loadReceiptPrinter = () => import("npm:@point-of-sale/webusb-receipt-printer@2.1.0");
export const loadEsptool = () => import("npm:esptool-js@0.7.0");
// Its ES modules have imports that only a bundler resolves, so this is its CommonJS build.
export const loadLedgerTransport = async () =>
  (await import("npm:@ledgerhq/hw-transport-webhid@6.36.0/lib/TransportWebHID")).default.default;
export const loadSerialPortStream = () => import("npm:@serialport/stream@13.0.0");
