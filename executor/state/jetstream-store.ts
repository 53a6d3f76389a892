import type { NatsConnection } from '@nats-io/nats-core';
import { fromToken, token } from '../../bus/subjects.ts';
import { BUCKET, Bucket, persistently } from '../../sync/bucket.ts';
import type { Store } from '../capabilities/keyvalue/store.ts';

/** Reads are repeated for this long while NATS elects a leader. A write is not: it may have been stored. */
const READ_RETRY_MS = 2_000;
const KEY_FORMAT = 'v1';

/** A domain's part of the state bucket. Its keys are `v1.<domain>.<bucket>.<key>`, each part one escaped token. */
export function stateStore(connection: NatsConnection, domain: string): Store {
  const state = new Bucket(connection, BUCKET.state);
  const turns = new Map<string, Promise<unknown>>();
  const prefix = (bucket: string): string => `${KEY_FORMAT}.${token(domain)}.${token(bucket)}.`;
  const keyOf = (bucket: string, key: string): string => prefix(bucket) + token(key);
  return {
    get: (bucket, key) => persistently(() => state.get(keyOf(bucket, key)), READ_RETRY_MS),
    put: async (bucket, key, value, revision) => (await state.put(keyOf(bucket, key), value, revision)) !== undefined,
    delete: (bucket, key) => state.erase(keyOf(bucket, key)),
    async keys(bucket, cursor, count) {
      const keys = new Set<string>();
      for await (const { key, revision } of state.entries(`${prefix(bucket)}*`, Math.max(1, cursor))) {
        if (keys.size === count) return { keys: [...keys], cursor: revision };
        keys.add(fromToken(key.slice(prefix(bucket).length)));
      }
      return { keys: [...keys] };
    },
    inTurn(bucket, key, change) {
      const name = keyOf(bucket, key);
      const turn = (turns.get(name) ?? Promise.resolve()).then(change, change);
      const leave = (): boolean => turns.get(name) === turn && turns.delete(name);
      turns.set(name, turn);
      turn.then(leave, leave);
      return turn;
    },
  };
}
