/** Adds or replaces members as the engine's own are: writable, and not enumerable. */
export function define(target: object, members: Record<PropertyKey, unknown>): void {
  for (const name of Reflect.ownKeys(members))
    Object.defineProperty(target, name, { value: members[name], writable: true, configurable: true });
}

export function defineClasses(target: object, classes: Record<string, { prototype: object }>): void {
  define(target, classes);
  for (const [name, made] of Object.entries(classes)) {
    define(made, { name });
    define(made.prototype, { [Symbol.toStringTag]: name });
  }
}
