// The file with which one machine or person joins a cluster.
import { z } from 'zod';
import type { BusAddress } from '../bus/connect.ts';
import { PERMISSIONS, type UserRole } from '../bus/permissions.ts';
import { UserError } from '../config/errors.ts';
import { describeFileError, readText } from '../config/files.ts';
import { MIB } from '../config/limits.ts';
import { withPort } from '../config/network.ts';
import { decodeRecord, FORMAT } from '../sync/formats.ts';

/** Every core's certificate also has this name, as the NATS client cannot check one against an IP address. */
export const CORE_NAME = 'core.maki.invalid';
/** Three copies need three cores, and a leader needs most of them. */
export const LEAST_CORES = 3;
/** A core listens on three ports in a row. */
export const PORT_OFFSET = { clients: 0, cores: 1, edges: 2 } as const;
export const USER_ROLES = Object.keys(PERMISSIONS) as UserRole[];

export const memberName = z.string().regex(/^[a-z\d][a-z\d-]{0,62}$/);
const publicKey = z.string().regex(/^[A-Z2-7]{56}$/);
const creds = z.string().includes('-----BEGIN USER NKEY SEED-----');
const pem = z.string().startsWith('-----BEGIN ');

const place = z.object({ name: memberName, host: z.string().regex(/^[\w.:-]+$/), port: z.int().min(1).max(65_533) });
const common = {
  format: z.literal(FORMAT),
  cluster: memberName,
  name: memberName,
  cores: z.array(place).min(1),
  ca: pem,
};

const schema = z.discriminatedUnion('role', [
  z.object({ ...common, role: z.literal('deployer'), creds }),
  z.object({ ...common, role: z.literal('operator'), creds, systemCreds: creds }),
  z.object({ ...common, role: z.literal('edge'), creds, envPassphrase: z.string().min(32) }),
  z.object({
    ...{ ...common, role: z.literal('core'), envPassphrase: z.string().min(32), cert: pem, key: pem },
    ...{ creds, systemCreds: creds, gatewayCreds: creds, executorCreds: creds },
    /** Public keys alone. A core derives each role's permissions from its own version of Maki. */
    trust: z.object({
      account: publicKey,
      system: publicKey,
      signers: z.record(z.enum(USER_ROLES), publicKey),
      revoked: z.array(publicKey),
    }),
  }),
]);

export type CorePlace = z.infer<typeof place>;
export type Member = z.infer<typeof schema>;
export type CoreMember = Extract<Member, { role: 'core' }>;
export type EdgeMember = Extract<Member, { role: 'edge' }>;

export function readMember(file: string): Member {
  let text: string;
  try {
    text = readText(file, 4 * MIB);
  } catch (error) {
    throw new UserError(`--member: ${file} ${describeFileError(error)}`);
  }
  const { data, error } = schema.safeParse(decodeRecord(Buffer.from(text), `the member file ${file}`));
  if (error)
    throw new UserError(
      `${file} is not a member file as "maki cluster" writes them: its "${error.issues[0].path.join('.')}" is missing or wrong.`,
    );
  if (data.role === 'core' && !data.cores.some(({ name }) => name === data.name))
    throw new UserError(`${file} is damaged: it does not list its own core, ${data.name}.`);
  return data;
}

export function coreUrls({ cores }: Member, scheme: string, service: keyof typeof PORT_OFFSET): string[] {
  return cores.map(({ host, port }) => `${scheme}://${withPort(host, port + PORT_OFFSET[service])}`);
}

/** How a command reaches the cores from anywhere. */
export function addressOfCores(member: Member, userCreds = member.creds): BusAddress {
  const tls = { ca: member.ca, servername: CORE_NAME };
  return { servers: coreUrls(member, 'tls', 'clients'), creds: userCreds, tls, pinned: true };
}
