import { lockDataDir } from '../data-lock.ts';
import { type EmbeddedNats, type EmbeddedOptions, startEmbeddedNats } from './embedded.ts';
import { claimStore, hasLoneData } from './store.ts';

export interface OwnNats extends EmbeddedNats {
  /** Resolves once JetStream has all that the data folder holds. */
  settle(): Promise<void>;
}

/** Takes the data folder, and starts the server that it is for. */
export async function startOwnNats(given: Omit<EmbeddedOptions, 'lock' | 'storeDir'>): Promise<OwnNats> {
  const { dataDir, member, log } = given;
  const lock = await lockDataDir(dataDir, (text) => log.warn('%s', text));
  const options = { ...given, lock, storeDir: await claimStore(dataDir, member) };
  const nats = await startEmbeddedNats(options);
  return {
    ...nats,
    async settle() {
      if (member && hasLoneData(dataDir)) await (await import('./grow.ts')).moveLoneData(nats, options);
    },
  };
}
