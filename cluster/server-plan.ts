// How the NATS server of a core or an edge is configured.
import { randomBytes } from 'node:crypto';
import type { BusAddress } from '../bus/connect.ts';
import { PERMISSIONS, type UserRole } from '../bus/permissions.ts';
import { withPort } from '../config/network.ts';
import { type CoreMember, type CorePlace, coreUrls, type EdgeMember, PORT_OFFSET, USER_ROLES } from './member.ts';

/** A link that is cut is given up after about 12 s. NATS's default would take 6 minutes. */
const PINGS = { ping_interval: '3s', ping_max: 3 };
/** In seconds, for slow links. */
const HANDSHAKE = { timeout: 10 };
const NO_LIMITS = Object.fromEntries(['conn', 'leaf', 'subs', 'data', 'payload'].map((limit) => [limit, -1]));
const JETSTREAM_LIMITS = { disk_storage: -1, mem_storage: -1, streams: -1, consumer: -1 };

type Login = Omit<BusAddress, 'servers'>;

export interface ServerPlan {
  /** Where the node's own processes connect. A port of -1 is chosen by the system. */
  host: string;
  port: number;
  /** Where it listens. */
  listenHost: string;
  otherPorts: number[];
  logins: { gateway: Login; executor: Login; commands: Login };
  config: object;
}

/** Keeps a secret where NATS can read it, and returns that file's name. */
export type Stash = (content: string) => string;

/** NATS wants accounts signed by an operator. Each core makes one up, as nothing else is ever signed with it. */
async function accountsOf({ trust }: CoreMember): Promise<object> {
  const { createOperator, encodeAccount, encodeOperator, newScopedSigner } = await import('@nats-io/jwt');
  const signer = createOperator();
  const scopeOf = (role: UserRole) =>
    newScopedSigner(trust.signers[role], role, {
      pub: { allow: PERMISSIONS[role].publish, deny: PERMISSIONS[role].except ?? [] },
      sub: { allow: PERMISSIONS[role].subscribe, deny: [] },
      // The library's default would let a user answer to any subject.
      resp: undefined,
      allowed_connection_types: [role === 'edge' ? 'LEAFNODE' : 'STANDARD'],
    });
  // Whenever a user was issued, it counts as revoked since.
  const revocations = Object.fromEntries(trust.revoked.map((user) => [user, 2 ** 40]));
  const account = { limits: { ...NO_LIMITS, ...JETSTREAM_LIMITS }, signing_keys: USER_ROLES.map(scopeOf), revocations };
  return {
    operator: await encodeOperator('maki', signer),
    system_account: trust.system,
    resolver: 'MEMORY',
    resolver_preload: {
      [trust.system]: await encodeAccount('system', trust.system, { limits: NO_LIMITS, revocations }, { signer }),
      [trust.account]: await encodeAccount('maki', trust.account, account, { signer }),
    },
  };
}

export async function planCore(member: CoreMember, stash: Stash): Promise<ServerPlan> {
  const { host, port } = member.cores.find(({ name }) => name === member.name) as CorePlace;
  const isLoopback = host.startsWith('127.') || host === '::1';
  const listenHost = isLoopback ? host : host === 'localhost' ? '127.0.0.1' : '0.0.0.0';
  const listen = (service: keyof typeof PORT_OFFSET): string => withPort(listenHost, port + PORT_OFFSET[service]);
  const tls = { cert_file: stash(member.cert), key_file: stash(member.key), min_version: '1.3', ...HANDSHAKE };
  const login = (creds: string): Login => ({ creds, tls: null });
  return {
    ...{ host: isLoopback ? host : '127.0.0.1', port, listenHost },
    otherPorts: [port + PORT_OFFSET.cores, port + PORT_OFFSET.edges],
    logins: {
      gateway: login(member.gatewayCreds),
      executor: login(member.executorCreds),
      commands: login(member.creds),
    },
    config: {
      ...{ server_name: member.name, ...PINGS, ...(await accountsOf(member)), authorization: HANDSHAKE },
      // The node's own processes do without TLS, on loopback.
      ...{ tls, allow_non_tls: true },
      cluster: {
        ...{ name: member.cluster, listen: listen('cores'), advertise: withPort(host, port + PORT_OFFSET.cores) },
        ...{ routes: coreUrls(member, 'nats', 'cores'), no_advertise: true, authorization: HANDSHAKE },
        tls: { ...tls, ca_file: stash(member.ca), verify: true },
      },
      leafnodes: { listen: listen('edges'), no_advertise: true, tls, authorization: HANDSHAKE },
      // On both ends of a link, this lets an edge's requests through to the cores' JetStream.
      default_js_domain: { [member.trust.account]: '' },
    },
  };
}

export function planEdge(member: EdgeMember, stash: Stash): ServerPlan {
  const login = (user: UserRole) => ({ user, password: randomBytes(24).toString('hex') });
  const [gateway, executor, edge] = [login('gateway'), login('executor'), login('edge')];
  const { publish, subscribe } = PERMISSIONS.edge;
  const users = [
    ...[gateway, executor].map((it) => ({ ...it, permissions: PERMISSIONS[it.user] })),
    { ...edge, permissions: { publish, subscribe: [...subscribe, 'maki.logs.*'] } },
  ];
  const remote = {
    urls: coreUrls(member, 'tls', 'edges'),
    credentials: stash(member.creds),
    tls: { ca_file: stash(member.ca), ...HANDSHAKE },
    first_info_timeout: `${HANDSHAKE.timeout}s`,
  };
  return {
    ...{ host: '127.0.0.1', port: -1, listenHost: '127.0.0.1', otherPorts: [] },
    logins: { gateway, executor, commands: { ...edge, inboxes: 'executor' } },
    config: {
      ...{ server_name: member.name, ...PINGS, authorization: { users } },
      leafnodes: { remotes: [remote] },
      default_js_domain: { $G: '' },
    },
  };
}
