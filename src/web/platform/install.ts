/** What `installUSB`, `installSerial` and `installHID` take besides the options of their API. */
export interface InstallOptions {
  /** Also defines `window`, for a driver that tests for it. Other packages may then take this for a browser. */
  window?: boolean;
}

/** Sets `navigator[name]`, and `classes` as globals. In a browser they take the place of its own. */
export function install(name: string, api: object, classes: object, options: InstallOptions = {}): void {
  const property = { value: api, configurable: true, enumerable: true };
  const { navigator, window } = globalThis as { navigator?: object; window?: object };
  if (!navigator || !Reflect.defineProperty(navigator, name, property)) {
    defineGlobal("navigator", Object.defineProperty(standInFor(navigator), name, property));
  }
  for (const [className, value] of Object.entries(classes)) defineGlobal(className, value);
  if (options.window && !window) defineGlobal("window", globalThis);
}

function defineGlobal(name: string, value: unknown): void {
  Object.defineProperty(globalThis, name, { value, configurable: true, writable: true });
}

/** For a navigator that is missing or frozen. Inheriting would not do: its members refuse any other `this`. */
function standInFor(navigator: object | undefined): object {
  const standIn = {};
  for (const key in navigator) {
    const get = (): unknown => {
      const value: unknown = Reflect.get(navigator, key);
      return typeof value === "function" ? value.bind(navigator) : value;
    };
    Object.defineProperty(standIn, key, { get, configurable: true, enumerable: true });
  }
  return standIn;
}
