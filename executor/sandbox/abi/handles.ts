import { trap } from '../failure.ts';
import type { ResourceClass } from '../host.ts';

/** The numbers by which a guest names host resources. Zero is never one. */
export class Handles {
  #slots: (object | undefined)[] = [undefined];
  #free: number[] = [];

  add(resource: object): number {
    const handle = this.#free.pop() ?? this.#slots.length;
    this.#slots[handle] = resource;
    return handle;
  }

  get(handle: number, type: ResourceClass): object {
    const resource = this.#slots[handle];
    if (!(resource instanceof type)) throw trap(`${handle} is not a handle of a ${type.name}`);
    return resource;
  }

  remove(handle: number, type: ResourceClass): object {
    const resource = this.get(handle, type);
    this.#slots[handle] = undefined;
    this.#free.push(handle);
    return resource;
  }

  clear(): void {
    if (this.#slots.length === 1) return;
    this.#slots = [undefined];
    this.#free = [];
  }
}
