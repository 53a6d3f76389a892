import { InvalidWasm } from '../wasm/reader.ts';
import type { Alias, Sort, TypeLookup } from './decode-type.ts';
import type { ValueType } from './types.ts';

export function malformed(): InvalidWasm {
  return new InvalidWasm('is not a valid component: it names an item that it does not define');
}

export interface ResourceType {
  kind: 'resource';
  id: string;
}

/** The items that a component or an instance type has defined so far. */
export class Scope implements TypeLookup {
  readonly #spaces = new Map<Sort, unknown[]>();
  readonly #outer: Scope | undefined;

  constructor(outer?: Scope) {
    this.#outer = outer;
  }

  add(sort: Sort, item: unknown): void {
    const space = this.#spaces.get(sort);
    if (space) space.push(item);
    else this.#spaces.set(sort, [item]);
  }

  /** The sort decides what `T` is. jco validates the component before anything here is trusted. */
  get<T>(sort: Sort, index: number): T {
    const item = this.#spaces.get(sort)?.[index];
    if (item === undefined) throw malformed();
    return item as T;
  }

  addOuter({ sort, levels, index }: Alias & { is: 'outer-alias' }): void {
    if (sort === 'core-type') return;
    let scope: Scope | undefined = this;
    for (let left = levels; left > 0 && scope; left--) scope = scope.#outer;
    if (!scope) throw malformed();
    this.add(sort, scope.get(sort, index));
  }

  value(index: number): ValueType {
    return this.get('type', index);
  }

  resource(index: number): string {
    return this.get<ResourceType>('type', index).id;
  }
}
