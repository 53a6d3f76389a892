import type { Compiled } from '../sandbox/link/linker.ts';

export interface CodeUser {
  readonly runnable: { pool: { lastUsed: number } } | undefined;
  /** Must call `leave`. */
  unload(): void;
}

interface CachedCode {
  compiled: Promise<Compiled>;
  bytes: number;
  users: Set<CodeUser>;
}

/** Compiled components, shared by hash among the deployments that use them, and bounded in bytes. */
export class CodeCache {
  readonly #entries = new Map<string, CachedCode>();
  readonly #limitBytes: number;
  readonly #compile: (hash: string) => Promise<Compiled>;
  bytes = 0;

  constructor(limitBytes: number, compile: (hash: string) => Promise<Compiled>) {
    this.#limitBytes = limitBytes;
    this.#compile = compile;
  }

  async use(hash: string, user: CodeUser): Promise<Compiled> {
    const entry = this.#entries.get(hash) ?? { compiled: this.#compile(hash), bytes: 0, users: new Set() };
    this.#entries.set(hash, entry);
    entry.users.add(user);
    try {
      const compiled = await entry.compiled;
      if (this.#entries.get(hash) === entry) this.bytes += compiled.codeBytes - entry.bytes;
      entry.bytes = compiled.codeBytes;
      return compiled;
    } catch (error) {
      this.leave(hash, user);
      throw error;
    }
  }

  leave(hash: string, user: CodeUser): void {
    const entry = this.#entries.get(hash);
    if (!entry?.users.delete(user) || entry.users.size > 0) return;
    this.#entries.delete(hash);
    this.bytes -= entry.bytes;
  }

  /** Unloads the components that were used longest ago until the rest fits, but never that of `spared`. */
  shrink(spared: CodeUser): void {
    if (this.bytes <= this.#limitBytes) return;
    const lastUse = ({ users }: CachedCode): number =>
      users.values().reduce((last, user) => Math.max(last, user.runnable?.pool.lastUsed ?? Infinity), 0);
    const candidates = [...this.#entries.values()].filter(
      (entry) => !entry.users.has(spared) && lastUse(entry) < Infinity,
    );
    for (const { users } of candidates.sort((a, b) => lastUse(a) - lastUse(b))) {
      if (this.bytes <= this.#limitBytes) return;
      for (const user of users) user.unload();
    }
  }
}
