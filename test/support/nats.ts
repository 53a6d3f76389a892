import { join } from 'node:path';
import { findNatsServer } from '../../supervisor/nats/binary.ts';
import { writeFiles } from './node.ts';
import { SHARED_CACHE } from './paths.ts';
import { freePort, scratch, start } from './processes.ts';

export const NATS_SERVER = await findNatsServer(SHARED_CACHE, console.log);

/** A lone server on loopback, or `on` a host of a test network. `restart` brings it back on the same port and store. */
export async function startNats(config = 'jetstream {}', on = undefined) {
  const address = on?.address ?? '127.0.0.1';
  const [folder, port] = [writeFiles(scratch(), { 'nats.conf': config }), await freePort()];
  const it = {
    port,
    url: `nats://${address}:${port}`,
    async restart() {
      it.process = start(NATS_SERVER, ['-c', join(folder, 'nats.conf'), '-a', address, '-p', port, '-sd', folder], {
        on,
      });
      await it.process.waitFor(/Server is ready/);
      return it;
    },
  };
  return it.restart();
}
