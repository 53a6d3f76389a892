import { performance } from 'node:perf_hooks';
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { loadLibc } from './libc.ts';

/** Flags of the collector come and go between versions of V8, and Node does not start with one that it lacks. */
export const IS_TUNED_V8: boolean = process.versions.node.startsWith('24.');

const TIDY_MS = 1_000;
/** After this much work, a process has optimised code that is worth keeping. */
const WARM_MS = 2_000;
/** A heap up to this size is quick to collect. */
const SMALL_HEAP_BYTES = 40 * 1024 * 1024;
const MANY_BODY_BYTES = 16 * 1024 * 1024;

const FOR_SMALL_HEAP = ['--heap-growing-percent=30', '--semi-space-growth-factor=1'];
/** Bodies in flight count against the heap's limit, so a tight one would keep the collector running. */
const FOR_BODIES = ['--heap-growing-percent=400', '--semi-space-growth-factor=1'];
const V8_DEFAULTS = ['--heap-growing-percent=0', '--semi-space-growth-factor=2'];

/**
 * Keeps this process from holding memory that it does not use. V8 lets its nursery grow to the limit and a heap fourfold,
 * and each call into a guest leaves garbage that only a full collection frees. glibc keeps what compilers have freed.
 * `bodyBytes` gives how many bytes of large bodies have passed so far.
 */
export function stayLean(bodyBytes: () => number): void {
  if (!IS_TUNED_V8) return;
  const libc = loadLibc();
  let [flags, bodyBytesBefore, warm] = [V8_DEFAULTS, 0, false];
  const tidy = (): void => {
    const movesBodies = bodyBytes() - bodyBytesBefore > MANY_BODY_BYTES;
    const isLarge = getHeapStatistics().used_heap_size > SMALL_HEAP_BYTES;
    const wanted = isLarge ? V8_DEFAULTS : movesBodies ? FOR_BODIES : FOR_SMALL_HEAP;
    if (wanted !== flags) for (const flag of wanted) setFlagsFromString(flag);
    [flags, bodyBytesBefore] = [wanted, bodyBytes()];
    if (wanted === FOR_SMALL_HEAP) libc?.mallocTrim?.(0);
    if (warm || performance.eventLoopUtilization().active < WARM_MS) return;
    warm = true;
    // A collection that frees all it can also throws optimised code away.
    setFlagsFromString('--no-memory-reducer-favors-memory');
  };
  tidy();
  setInterval(tidy, TIDY_MS).unref();
}
