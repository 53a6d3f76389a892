import type { WorldName } from '../../config/worlds.ts';
import type { Plan } from './component/plan.ts';

export interface ModuleFacts {
  /** The starting size of the memories and GC objects that the module defines. */
  memoryBytes: number;
  /** What the engine holds for its tables, globals and element segments. */
  engineBytes: number;
  tableElements: number;
  /** Imported memories included. */
  memoryCount: number;
  rewindable: boolean;
}

export interface PreparedModule {
  name: string;
  bytes: Uint8Array<ArrayBuffer>;
  facts: ModuleFacts;
  /** Written by jco itself: it holds no guest code and is not rewritten. */
  trusted: boolean;
}

export interface Description {
  world: WorldName;
  imports: string[];
  /** The size of its memories and GC objects before any code has run. */
  startBytes: number;
  /** What an instance costs the executor beyond that. It does not count against `max_memory_mb`. */
  engineBytes: number;
  hasStartFunction: boolean;
}

/** A component that has been checked and rewritten. Plain data, as it is cached on disk. */
export interface Prepared {
  description: Description;
  plan: Plan;
  entry: { interface: string; name: string };
  modules: PreparedModule[];
  /** jco's JavaScript, if the component is linked through it. */
  glue?: string;
}
