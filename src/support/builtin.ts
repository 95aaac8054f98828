// Every entry point loads this file. An older runtime would fail later, and not say why.
if (!("withResolvers" in Promise)) throw new Error("@usbip/client needs Node 22 or later, or as recent a runtime.");

/** The modules of Node's that the library uses. Deno and Bun have them too. */
interface Builtins {
  "node:crypto": typeof import("node:crypto");
  "node:dns": typeof import("node:dns");
  "node:net": typeof import("node:net");
  "node:timers": typeof import("node:timers");
  "node:tls": typeof import("node:tls");
}

/** A built-in module, or `undefined` in a browser. An import would stop a page from loading, and fail its bundler. */
export function builtin<Name extends keyof Builtins>(name: Name): Builtins[Name] | undefined {
  return globalThis.process?.getBuiltinModule?.(name) as Builtins[Name] | undefined;
}
