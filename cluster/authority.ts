// The keys from which a cluster's member files are made. No running machine needs them.
import { randomBytes } from 'node:crypto';
import { createAccount, createUser, encodeUser, fmtCreds, fromSeed, type KeyPair } from '@nats-io/jwt';
import type { UserRole } from '../bus/permissions.ts';
import { UserError } from '../config/errors.ts';
import { MAX_CLUSTER_MEMBERS } from '../config/limits.ts';
import { FORMAT } from '../sync/formats.ts';
import { certifyCore, createCertificateAuthority, type KeyedCertificate } from './certificates.ts';
import { type CorePlace, LEAST_CORES, type Member, PORT_OFFSET, USER_ROLES } from './member.ts';

export type Joining =
  { role: 'core'; place: CorePlace; name: string } | { role: Exclude<Member['role'], 'core'>; name: string };

interface Issued {
  name: string;
  role: Member['role'];
  /** The public keys of its users. */
  users: string[];
  /** The fields that its file alone has. */
  secrets: Record<string, string>;
}

export interface Authority {
  format: typeof FORMAT;
  cluster: string;
  ca: KeyedCertificate;
  /** Seeds: of the account that holds Maki's data, of NATS's system account, and of the key that signs each role's users. */
  account: string;
  system: string;
  signers: Record<UserRole, string>;
  cores: CorePlace[];
  members: Issued[];
  revoked: string[];
}

const newSeed = (): string => Buffer.from(createAccount().getSeed()).toString();
const keyOf = (seed: string): KeyPair => fromSeed(Buffer.from(seed));
const byRole = (value: (role: UserRole) => string): Record<UserRole, string> =>
  Object.fromEntries(USER_ROLES.map((role) => [role, value(role)])) as Record<UserRole, string>;

export async function createAuthority(): Promise<Authority> {
  const cluster = `maki-${randomBytes(6).toString('hex')}`;
  const ca = await createCertificateAuthority(cluster);
  const keys = { account: newSeed(), system: newSeed(), signers: byRole(newSeed) };
  return { format: FORMAT, cluster, ca, ...keys, cores: [], members: [], revoked: [] };
}

function checkRoomFor({ members, cores }: Authority, joining: Joining): void {
  if (members.some(({ name }) => name === joining.name))
    throw new UserError(`the cluster already has a member named ${joining.name}.`);
  if (members.length >= MAX_CLUSTER_MEMBERS)
    throw new UserError(`a cluster has at most ${MAX_CLUSTER_MEMBERS} members.`);
  if (joining.role !== 'core') return;
  const { host, port } = joining.place;
  const other = cores.find((core) => core.host === host && Math.abs(core.port - port) <= PORT_OFFSET.edges);
  if (other)
    throw new UserError(
      `the cores ${other.name} and ${joining.name} would share a port of ${host}. Each takes three in a row.`,
    );
}

export async function admit(authority: Authority, joining: Joining): Promise<void> {
  checkRoomFor(authority, joining);
  const { name, role } = joining;
  const users: string[] = [];
  const credsOf = async (kind: UserRole | 'system'): Promise<string> => {
    const user = createUser();
    users.push(user.getPublicKey());
    const token = await (kind === 'system'
      ? encodeUser(name, user, keyOf(authority.system))
      : encodeUser(
          name,
          user,
          keyOf(authority.account),
          {},
          { signer: keyOf(authority.signers[kind]), scopedUser: true },
        ));
    return Buffer.from(fmtCreds(token, user)).toString();
  };
  const secrets: Issued['secrets'] = { creds: await credsOf(role === 'core' ? 'operator' : role) };
  if (role === 'core' || role === 'operator') secrets.systemCreds = await credsOf('system');
  if (role === 'core' || role === 'edge') secrets.envPassphrase = randomBytes(32).toString('hex');
  if (joining.role === 'core') {
    secrets.gatewayCreds = await credsOf('gateway');
    secrets.executorCreds = await credsOf('executor');
    Object.assign(secrets, await certifyCore(name, joining.place.host, authority.ca));
    authority.cores.push(joining.place);
  }
  authority.members.push({ name, role, users, secrets });
}

export function expel(authority: Authority, name: string): void {
  const member = authority.members.find((it) => it.name === name);
  if (!member) throw new UserError(`the cluster has no member named ${name}.`);
  if (member.role === 'core' && authority.cores.length <= LEAST_CORES)
    throw new UserError(`a cluster needs ${LEAST_CORES} cores. Add another before you remove ${name}.`);
  authority.members = authority.members.filter((it) => it !== member);
  authority.cores = authority.cores.filter((it) => it.name !== name);
  authority.revoked.push(...member.users);
}

/** The same authority always gives the same files. */
export function membersOf({ cluster, cores, ca, members, account, system, signers, revoked }: Authority): Member[] {
  const publicOf = (seed: string): string => keyOf(seed).getPublicKey();
  const trust = {
    account: publicOf(account),
    system: publicOf(system),
    signers: byRole((role) => publicOf(signers[role])),
    revoked,
  };
  return members.map(
    ({ name, role, secrets }) =>
      ({
        format: FORMAT,
        cluster,
        name,
        role,
        cores,
        ca: ca.cert,
        ...secrets,
        ...(role === 'core' && { trust }),
      }) as Member,
  );
}
