import { join } from 'node:path';
import { findNatsServer } from '../../supervisor/nats/binary.ts';
import { writeFiles } from './node.ts';
import { SHARED_CACHE } from './paths.ts';
import { freePort, scratch, start } from './processes.ts';

export const NATS_SERVER = await findNatsServer(SHARED_CACHE, console.log);

/** A lone server on loopback. `restart` brings it back on the same port and store. */
export async function startNats(config = 'jetstream {}') {
  const [folder, port] = [writeFiles(scratch(), { 'nats.conf': config }), await freePort()];
  const it = {
    port,
    url: `nats://127.0.0.1:${port}`,
    async restart() {
      it.process = start(NATS_SERVER, ['-c', join(folder, 'nats.conf'), '-a', '127.0.0.1', '-p', port, '-sd', folder]);
      await it.process.waitFor(/Server is ready/);
      return it;
    },
  };
  return it.restart();
}
