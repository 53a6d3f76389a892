import { lookup } from 'node:dns/promises';
import { isIP } from 'node:net';
import { LRUCache } from 'lru-cache';
import { MAX_EXECUTOR_LOOKUPS, MAX_EXECUTOR_SOCKETS } from '../../../config/limits.ts';
import { Connections } from '../http/connections.ts';
import { Quota } from '../quota.ts';
import type { Policy } from './policy.ts';

const LOOKUP_CACHE_MS = 5_000;

export type Resolver = (name: string) => Promise<string[]>;

const systemResolver: Resolver = async (name) => (await lookup(name, { all: true })).map(({ address }) => address);

/** What all guests of one executor share of the network. */
export class Network {
  readonly policy: Policy;
  readonly sockets = new Quota(MAX_EXECUTOR_SOCKETS);
  readonly connections = new Connections();
  readonly #resolver: Resolver;
  readonly #lookups = new Quota(MAX_EXECUTOR_LOOKUPS);
  readonly #names = new LRUCache<string, Promise<string[]>>({ max: 4_096, ttl: LOOKUP_CACHE_MS });

  constructor(policy: Policy, resolver = systemResolver) {
    this.policy = policy;
    this.#resolver = resolver;
  }

  /** The answer is not checked against the policy. */
  async resolve(name: string): Promise<string[]> {
    if (isIP(name)) return [name];
    let answer = this.#names.get(name);
    if (!answer) {
      if (!this.#lookups.take()) throw Object.assign(new Error('too many lookups'), { code: 'EAI_AGAIN' });
      answer = this.#resolver(name).finally(() => this.#lookups.give());
      this.#names.set(name, answer);
    }
    return answer;
  }
}
