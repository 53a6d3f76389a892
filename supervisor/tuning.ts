// The flags and variables with which gateways and executors start.
import { availableParallelism } from 'node:os';
import { MAX_RESOLVER_THREADS, MIB } from '../config/limits.ts';
import { modulePath, NEEDED_NODE_FLAGS } from '../config/package.ts';
import { IS_TUNED_V8 } from '../system/lean.ts';
import type { ChildRole } from './messages.ts';

const COLLECTOR_FLAGS = [
  // A collection between requests would find their objects' shapes unused, and throw away all code that knows them.
  '--retain-maps-for-n-gc=1000',
  // Otherwise each collection of the nursery first finishes a full one that is under way, in one pause.
  '--no-separate-gc-phases',
];

/** `--external-memory-accounted-in-global-limit` would save collections, but lets dead buffers pile up by the gigabyte. */
const NODE_FLAGS = [
  // The nursery grows only along with the heap: see `stayLean`.
  '--min-semi-space-size=2',
  '--max-semi-space-size=16',
  // Objects that are born old keep their request's buffers alive until a full collection.
  '--no-allocation-site-pretenuring',
  '--stack-trace-limit=32',
  // The same few functions serve every request, so a node with little traffic gains from optimising them early.
  '--invocation-count-for-maglev=100',
  // The last compiler takes seconds of processor time in all, which only a busy node earns back.
  '--invocation-count-for-turbofan=5000',
  ...(IS_TUNED_V8 ? COLLECTOR_FLAGS : []),
  // With few cores, the collector's helper threads only wait for each other and for our other processes.
  ...(availableParallelism() <= 4 ? ['--single-threaded-gc'] : []),
];
/** Keeps glibc from handing each body chunk's memory back to the system, and faulting it in again. */
const ALLOCATOR = { MALLOC_MMAP_THRESHOLD_: String(2 * MIB), MALLOC_TRIM_THRESHOLD_: String(64 * MIB) };

/** libuv lets name lookups take half of its threads. */
const THREAD_POOL = { UV_THREADPOOL_SIZE: String(2 * MAX_RESOLVER_THREADS) };

/** How to start the children of one installed version. Plain data. */
export interface Program {
  execPath: string;
  execArgv: string[];
  module: string;
  env: Record<ChildRole, Record<string, string>>;
}

export function installedProgram(): Program {
  return {
    execPath: process.execPath,
    execArgv: [...NEEDED_NODE_FLAGS, ...NODE_FLAGS],
    module: modulePath('supervisor/child'),
    env: { gateway: ALLOCATOR, executor: { ...ALLOCATOR, ...THREAD_POOL } },
  };
}
