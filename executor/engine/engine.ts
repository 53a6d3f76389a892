import { join } from 'node:path';
import { MAX_EXECUTOR_BUFFER_BYTES, MIB } from '../../config/limits.ts';
import { parseHostRule } from '../../config/network.ts';
import type { ComponentSettings, WorldName } from '../../config/project.ts';
import type { NodeContext } from '../../config/settings.ts';
import type { Grants } from '../capabilities/capability.ts';
import { HOST } from '../capabilities/index.ts';
import { Network } from '../capabilities/network/network.ts';
import type { Policy } from '../capabilities/network/policy.ts';
import { Quota } from '../capabilities/quota.ts';
import { Budget } from '../sandbox/budget.ts';
import { type Compiled, compileComponent } from '../sandbox/link/linker.ts';
import { Pool } from '../sandbox/pool.ts';
import { Preparer } from '../sandbox/prepare/preparer.ts';
import { Scheduler } from '../sandbox/scheduler.ts';

export interface EngineOptions {
  dataDir: string;
  node: NodeContext;
  policy: Policy;
  /** For all instances together. */
  memoryMb: number;
  maxTimeoutMs: number;
  maxMemoryMb: number;
}

export interface Mounting extends Pick<Grants, 'owner' | 'files' | 'store' | 'log'> {
  settings: ComponentSettings;
  env: [string, string][];
}

/** A component with its settings applied, ready for calls. */
export interface RunnableComponent {
  world: WorldName;
  pool: Pool;
  grants: Grants;
  limitMb: number;
}

/** All that the components of one process share. It knows nothing of NATS. */
export class Engine {
  readonly scheduler = new Scheduler();
  readonly buffers = new Quota(MAX_EXECUTOR_BUFFER_BYTES);
  readonly budget: Budget;
  readonly node: NodeContext;
  readonly #options: EngineOptions;
  readonly #network: Network;
  readonly #preparer: Preparer;

  constructor(options: EngineOptions) {
    this.#options = options;
    this.node = options.node;
    this.budget = new Budget(options.memoryMb * MIB);
    this.#network = new Network(options.policy);
    this.#preparer = new Preparer(HOST, join(options.dataDir, 'prepared'));
  }

  async compile(hash: string, read: () => Promise<Uint8Array>): Promise<Compiled> {
    return compileComponent(await this.#preparer.prepare(hash, read), HOST);
  }

  mount(compiled: Compiled, { settings, env, ...given }: Mounting): RunnableComponent {
    const limitMb = Math.min(settings.maxMemoryMb, this.#options.maxMemoryMb);
    const grants: Grants = {
      ...given,
      settings: env,
      env: [...new Map([...env, ...this.#nodeVariables(compiled.world)])],
      scheduler: this.scheduler,
      buffers: this.buffers,
      timeoutMs: Math.min(settings.timeoutMs, this.#options.maxTimeoutMs),
      reach: { network: this.#network, hosts: settings.allowedHosts?.flatMap((text) => parseHostRule(text) ?? []) },
    };
    return {
      world: compiled.world,
      grants,
      limitMb,
      pool: new Pool({ compiled, budget: this.budget, owner: given.owner, limitBytes: limitMb * MIB }),
    };
  }

  /** The other worlds get the node's context as an argument. */
  #nodeVariables(world: WorldName): [string, string][] {
    if (world !== 'wasi-http') return [];
    return Object.entries(this.node).map(([name, value]) => [`MAKI_NODE_${name.toUpperCase()}`, String(value)]);
  }
}
