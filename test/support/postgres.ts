import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync, globSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { writeFiles } from './node.ts';
import { startServer } from './peers.ts';
import { mustRun, scratch } from './processes.ts';

/** Debian's PostgreSQL on loopback, with the user `maki`, who needs a password. */
export async function startPostgres(password) {
  const [programs] = globSync('/usr/lib/postgresql/*/bin');
  const cwd = writeFiles(scratch(), { password });
  // It refuses to run as root.
  const uid = process.getuid() || Number(execFileSync('id', ['-u', 'postgres']));
  chmodSync(dirname(cwd), 0o755);
  chownSync(cwd, uid, -1);
  const setup = [
    '-D',
    'data',
    '-U',
    'maki',
    '--pwfile',
    'password',
    '--auth',
    'scram-sha-256',
    '-E',
    'UTF8',
    '--no-locale',
    '--no-sync',
  ];
  await mustRun(join(programs, 'initdb'), setup, { cwd, uid });
  const server = await startServer(
    join(programs, 'postgres'),
    (port) => ['-D', 'data', '-h', '127.0.0.1', '-p', port, '-k', '', '-F'],
    { cwd, uid },
  );
  await server.waitFor(/ready to accept connections/);
  return server;
}
