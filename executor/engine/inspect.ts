import { readFile } from 'node:fs/promises';
import { LRUCache } from 'lru-cache';
import { UserError } from '../../config/errors.ts';
import { LARGEST_MEMORY_MB, MIB, START_TRIAL_MS } from '../../config/limits.ts';
import type { Inspect } from '../../sync/draft.ts';
import { sha256 } from '../../sync/formats.ts';
import { viewOf } from '../capabilities/filesystem/view.ts';
import type { Compiled } from '../sandbox/link/linker.ts';
import { Engine } from './engine.ts';
import { warm } from './warm.ts';

const REMEMBERED_COMPONENTS = 8;

/** Checks components before a sync. What it prepares stays in `dataDir`, where this machine's executors find it. */
export function createInspector(dataDir: string): Inspect {
  const engine = new Engine({
    dataDir,
    node: { name: 'check', latitude: 0, longitude: 0 },
    policy: { rules: [], ownPorts: new Set() },
    memoryMb: 4 * LARGEST_MEMORY_MB,
    maxTimeoutMs: START_TRIAL_MS,
    maxMemoryMb: LARGEST_MEMORY_MB,
  });
  // `maki dev` checks the same components after each edit.
  const recent = new LRUCache<string, Compiled>({ max: REMEMBERED_COMPONENTS });

  return async ({ settings, env }, { hash, file }) => {
    const read = async (): Promise<Uint8Array> => {
      const bytes = await readFile(file);
      if (sha256(bytes) !== hash) throw new UserError('changed while it was read. Try again');
      return bytes;
    };
    const compiled = recent.get(hash) ?? (await engine.compile(hash, read));
    recent.set(hash, compiled);
    const { world, imports, startBytes } = compiled;
    const limit = `but max_memory_mb is ${settings.maxMemoryMb}`;
    if (startBytes > settings.maxMemoryMb * MIB)
      throw new UserError(`needs ${Math.ceil(startBytes / MIB)} MB to start, ${limit}`);
    if (!compiled.hasStartFunction) return { world, imports, startBytes };

    // A start function may grow the memory. The trial has no network, files or state, so only memory counts against it.
    const files = viewOf(new Map(), () => new Uint8Array());
    const trial = {
      settings: { ...settings, allowedHosts: [] },
      env,
      files,
      domain: 'check',
      store: undefined,
      log() {},
    };
    const runnable = engine.mount(compiled, trial);
    const { call, failure } = await warm(runnable);
    runnable.pool.close();
    if (failure && call.starved) throw new UserError(`needs more than ${settings.maxMemoryMb} MB to start, ${limit}`);
    return { world, imports, startBytes: Math.max(startBytes, call.memoryBytes) };
  };
}
