import { resolve } from 'node:path';
import type { NatsConnection } from '@nats-io/nats-core';
import type { BusAddress } from '../bus/connect.ts';
import { UserError } from '../config/errors.ts';
import { defaultDataDir, describeFileError, readText } from '../config/files.ts';
import { MIB } from '../config/limits.ts';
import { type Access, findLocalNode } from '../supervisor/data-dir.ts';
import type { Flags } from './flags.ts';

export function readFlagFile(flag: string, file: string): string {
  try {
    return readText(file, MIB);
  } catch (error) {
    throw new UserError(`${flag}: ${file} ${describeFileError(error)}`);
  }
}

/** Undefined without `--nats`. */
export function addressFromFlags(flags: Flags): BusAddress | undefined {
  if (flags.nats === undefined) return undefined;
  const address: BusAddress = { servers: [], token: flags.natsToken };
  for (const text of flags.nats.split(',')) {
    const url = URL.parse(text.includes('://') ? text.trim() : `nats://${text.trim()}`);
    // The text may hold a password, so it is not repeated.
    const malformed = new UserError(
      '--nats takes URLs such as nats://user:password@host:4222, with special characters percent-encoded.',
    );
    if (
      !url?.hostname ||
      !/^(nats|tls):$/.test(url.protocol) ||
      url.pathname.length > 1 ||
      /%(?![\da-f]{2})/i.test(text)
    )
      throw malformed;
    address.servers.push(`${url.protocol}//${url.hostname}:${url.port || 4222}`);
    if (url.password) [address.user, address.password] = [url.username, url.password].map(decodeURIComponent);
    else if (url.username) address.token = decodeURIComponent(url.username);
  }
  const read = (flag: string, file: string | undefined): string | undefined => file && readFlagFile(flag, file);
  address.creds = read('--nats-creds', flags.natsCreds);
  const tls = {
    ca: read('--nats-ca', flags.natsCa),
    cert: read('--nats-cert', flags.natsCert),
    key: read('--nats-key', flags.natsKey),
  };
  if (!tls.cert !== !tls.key) throw new UserError('--nats-cert and --nats-key must be given together.');
  if (tls.ca || tls.cert) address.tls = tls;
  return address;
}

/** Where a command finds the cluster, and the folder for what it caches. */
export async function locate(flags: Flags): Promise<Access & { dataDir: string }> {
  const dataDir = resolve(flags.dataDir ?? defaultDataDir());
  const address = addressFromFlags(flags);
  if (address) return { address, dataDir };
  if (flags.member === undefined) return findLocalNode(flags.dataDir, flags.config);
  const { addressOfCores, readMember } = await import('../cluster/member.ts');
  const member = readMember(flags.member);
  // An edge may not connect to the cores as a client, so its commands go through its own server.
  if (member.role === 'edge') return findLocalNode(flags.dataDir, flags.config);
  const system = 'systemCreds' in member ? addressOfCores(member, member.systemCreds) : undefined;
  return { address: addressOfCores(member), roles: { system }, dataDir };
}

export async function withCluster<T>(
  address: BusAddress,
  work: (connection: NatsConnection) => Promise<T>,
): Promise<T> {
  // A supervisor needs the rest of this file, but no NATS client.
  return (await import('../bus/connect.ts')).whileConnected(address, work);
}

/** Finds the cluster as the flags say, and stays connected while `work` runs. */
export async function inCluster<T>(flags: Flags, work: (connection: NatsConnection) => Promise<T>): Promise<T> {
  return withCluster((await locate(flags)).address, work);
}
