import type { WorldName } from '../../config/project.ts';
import type { Plan } from './component/plan.ts';

export interface ModuleFacts {
  /** The starting size of the memories that the module defines. */
  memoryBytes: number;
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
  /** The size of its memories before any code has run. */
  startBytes: number;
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
