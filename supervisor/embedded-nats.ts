import { type ChildProcess, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import type { BusAddress } from '../bus/connect.ts';
import { messageOf, UserError } from '../config/errors.ts';
import { writeWhole } from '../config/files.ts';
import type { Log } from '../telemetry/log.ts';
import { lockDataDir } from './data-dir.ts';
import { findNatsServer } from './nats-binary.ts';

/** The shell becomes the server, and leaves a child that stops it when our end of the pipe closes, even by SIGKILL. */
const KEEPER = 'exec 3<&0; (read _ <&3; kill $$) >/dev/null 2>&1 & exec "$@"';
const RESTART_MS = 500;
/** Go's idle threads spin on the cores that the gateway and the executors need. */
const GO_RUNTIME = { GOMAXPROCS: String(Math.ceil(availableParallelism() / 2)) };

export interface EmbeddedNats {
  address: BusAddress;
  stop(): Promise<void>;
}

/** Resolves with the port once the server is ready. */
function watchOutput(child: ChildProcess, log: Log): Promise<number> {
  return new Promise((resolve, reject) => {
    let [port, lastLine] = [0, ''];
    createInterface(child.stderr as Readable).on('line', (line) => {
      const [, level, text = line] = /\[(INF|WRN|ERR|FTL)\] (.*)/.exec(line) ?? [];
      port = Number(/client connections on \S+:(\d+)/.exec(text)?.[1] ?? port);
      lastLine = text;
      if (text === 'Server is ready') resolve(port);
      else if (level && level !== 'INF' && !text.includes('Plaintext passwords')) log.warn('%s', `NATS: ${text}`);
    });
    child.on('error', reject);
    child.on('close', () => reject(new UserError(`the embedded NATS server did not start: ${lastLine}`)));
  });
}

/** Runs a NATS server with JetStream on loopback, with credentials made for this run, and restarts it if it dies. */
export async function startEmbeddedNats(dataDir: string, log: Log): Promise<EmbeddedNats> {
  await lockDataDir(dataDir);
  const binary = await findNatsServer(dataDir, (text) => log.info(text));
  const [user, password] = ['maki', randomBytes(24).toString('hex')];
  const config = join(dataDir, 'nats.conf');
  await writeWhole(config, `authorization { user: "${user}", password: "${password}" }\n`);
  let child: ChildProcess;
  let stopped = false;

  const start = (port: number): Promise<number> => {
    const flags = ['--config', config, '--addr', '127.0.0.1', `--port=${port}`, '--jetstream', '--store_dir', dataDir];
    // In a group of its own, so that Ctrl-C does not stop it before the others have drained.
    child = spawn('/bin/sh', ['-c', KEEPER, 'sh', binary, ...flags], {
      stdio: ['pipe', 'ignore', 'pipe'],
      detached: true,
      env: { ...GO_RUNTIME, ...process.env },
    });
    return watchOutput(child, log);
  };
  const port = await start(-1);
  const restartOnExit = (): void => {
    child.once('exit', () => {
      if (stopped) return;
      log.error('the embedded NATS server stopped, and is started again');
      setTimeout(() => {
        if (stopped) return;
        start(port).catch((error) => log.error('%s', messageOf(error)));
        restartOnExit();
      }, RESTART_MS);
    });
  };
  restartOnExit();
  return {
    address: { servers: [`nats://127.0.0.1:${port}`], user, password },
    async stop() {
      stopped = true;
      if (child.kill('SIGTERM')) await once(child, 'exit');
    },
  };
}
