import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { BusAddress } from '../bus/connect.ts';
import { messageOf } from '../config/errors.ts';
import { warn } from './output.ts';

/**
 * What seals the env values on an executor's disk: its credentials, whose holder could read them from JetStream anyway.
 * Without any, it is a secret in the user's configuration folder.
 */
export function envPassphraseFor(address: BusAddress | undefined): string | undefined {
  const credentials = address?.creds ?? address?.tls?.key ?? address?.password ?? address?.token;
  if (credentials) return credentials;
  try {
    const folder = join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'maki');
    const file = join(folder, 'env-passphrase');
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    // Of two nodes that start together, each adds a line, and both take the first.
    if (!existsSync(file) || readFileSync(file).length === 0)
      writeFileSync(file, `${randomBytes(32).toString('hex')}\n`, { mode: 0o600, flag: 'a', flush: true });
    return readFileSync(file, 'utf8').split('\n')[0];
  } catch (error) {
    warn([`env values are not kept on disk, so functions that have any need JetStream to start: ${messageOf(error)}`]);
    return undefined;
  }
}
