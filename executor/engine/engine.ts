import { join } from 'node:path';
import * as limits from '../../config/limits.ts';
import type { ComponentSettings } from '../../config/project.ts';
import type { NodeContext } from '../../config/settings.ts';
import { Ledger, UNIT } from '../../ledger/ledger.ts';
import type { CallTerms } from '../capabilities/guest-call.ts';
import { type ComponentNeeds, HOST, type ProcessNeeds, provideAll } from '../capabilities/index.ts';
import { type Compiled, compileComponent } from '../sandbox/link/linker.ts';
import { Pool } from '../sandbox/pool.ts';
import { Pools } from '../sandbox/pools.ts';
import { Preparer } from '../sandbox/prepare/preparer.ts';
import { Scheduler } from '../sandbox/scheduling/scheduler.ts';
import { WORLDS } from '../worlds/index.ts';
import type { Callee, World } from '../worlds/world.ts';

export interface EngineOptions extends Omit<ProcessNeeds, 'ledger'> {
  dataDir: string;
  node: NodeContext;
  /** For all instances together. */
  memoryMb: number;
  maxTimeoutMs: number;
  maxMemoryMb: number;
}

export interface Mounting extends Omit<ComponentNeeds, 'world'> {
  domain: string;
  settings: ComponentSettings;
}

/** A component with its settings applied, ready for calls. */
export interface RunnableComponent extends Callee {
  world: World;
  terms: CallTerms;
  limitMb: number;
}

function createLedger(memoryMb: number): Ledger {
  return new Ledger({
    [UNIT.calls]: { process: limits.MAX_CALLS, domain: limits.MAX_CALLS_PER_DOMAIN },
    [UNIT.bufferBytes]: { process: limits.MAX_EXECUTOR_BUFFER_BYTES },
    [UNIT.instances]: { process: limits.MAX_INSTANCES },
    [UNIT.instanceBytes]: { process: memoryMb * limits.MIB },
    [UNIT.sockets]: { process: limits.MAX_EXECUTOR_SOCKETS },
    [UNIT.pendingNames]: { process: limits.MAX_PENDING_NAMES, domain: limits.MAX_PENDING_NAMES_PER_DOMAIN },
    [UNIT.cryptoThreads]: { process: limits.MAX_CRYPTO_THREADS, domain: limits.MAX_CRYPTO_THREADS_PER_DOMAIN },
    [UNIT.resolverThreads]: { process: limits.MAX_RESOLVER_THREADS, domain: limits.MAX_RESOLVER_THREADS_PER_DOMAIN },
    [UNIT.logLines]: { process: limits.MAX_LOG_LINES_PER_SECOND, domain: limits.MAX_LOG_LINES_PER_DOMAIN },
  });
}

/** All that the components of one process share. It knows nothing of NATS. */
export class Engine {
  readonly scheduler = new Scheduler();
  readonly ledger: Ledger;
  readonly pools: Pools;
  readonly #options: EngineOptions;
  readonly #grantsFor: (component: ComponentNeeds) => CallTerms['grants'];
  readonly #preparer: Preparer;

  constructor(options: EngineOptions) {
    this.#options = options;
    this.ledger = createLedger(options.memoryMb);
    this.pools = new Pools(this.ledger);
    this.#grantsFor = provideAll({ ...options, ledger: this.ledger });
    this.#preparer = new Preparer(HOST, join(options.dataDir, 'prepared'));
  }

  async compile(hash: string, read: () => Promise<Uint8Array>): Promise<Compiled> {
    return compileComponent(await this.#preparer.prepare(hash, read), HOST);
  }

  mount(compiled: Compiled, mounting: Mounting): RunnableComponent {
    const { scheduler, ledger, pools } = this;
    const { domain, settings } = mounting;
    const world = WORLDS[compiled.world];
    const limitMb = Math.min(settings.maxMemoryMb, this.#options.maxMemoryMb);
    const timeoutMs = Math.min(settings.timeoutMs, this.#options.maxTimeoutMs);
    return {
      world,
      limitMb,
      node: this.#options.node,
      terms: { domain, timeoutMs, ledger, grants: this.#grantsFor({ ...mounting, world }) },
      pool: new Pool({ compiled, scheduler, ledger, pools, domain, timeoutMs, limitBytes: limitMb * limits.MIB }),
    };
  }
}
