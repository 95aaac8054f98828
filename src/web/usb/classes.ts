// The classes of a device's configurations and their parts. Those are plain objects, which programs copy and compare
// with literals. So each class knows its members by a mark, and its constructor gives the member that exists already.

const classNames = new WeakMap<object, string>();

/** Makes `member` an instance of the class of that name. */
export function branded<T extends object>(className: keyof typeof descriptorClasses, member: T): T {
  classNames.set(member, className);
  return member;
}

/** By name, as `installUSB` defines them. */
export const descriptorClasses = {
  USBConfiguration: classOf("USBConfiguration", "configurations", ["configurationValue"]),
  USBInterface: classOf("USBInterface", "interfaces", ["interfaceNumber"]),
  USBAlternateInterface: classOf("USBAlternateInterface", "alternates", ["alternateSetting"]),
  USBEndpoint: classOf("USBEndpoint", "endpoints", ["endpointNumber", "direction"]),
};

/** `new` takes a parent, and then the value of each of `keys` to look for in its `list`. */
function classOf(name: string, list: string, keys: string[]): object {
  class Descriptor {
    constructor(parent: Record<string, Record<string, unknown>[]> | undefined, ...values: unknown[]) {
      if (!Array.isArray(parent?.[list])) throw new TypeError(`A ${name} is made from an object that has ${list}.`);
      const member = parent[list].find((candidate) => keys.every((key, i) => candidate[key] === values[i]));
      if (!member) throw new RangeError(`There is no ${name} with ${keys.join(" and ")} ${values.join(" and ")}.`);
      return member;
    }

    static [Symbol.hasInstance](value: object): boolean {
      return classNames.get(value) === name;
    }
  }
  return Object.defineProperty(Descriptor, "name", { value: name });
}
