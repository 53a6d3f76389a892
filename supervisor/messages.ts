// After `maki reload`, a supervisor's children are of a later version than itself. So these only ever gain optional parts.
import type { BusAddress } from '../bus/connect.ts';
import type { NodeSettings } from '../config/settings.ts';
import type { CacheNews } from '../gateway/functions/siblings.ts';
import type { MetricSnapshot } from '../telemetry/metrics.ts';

export type ChildRole = 'gateway' | 'executor';

export interface Assignment {
  role: ChildRole;
  settings: NodeSettings;
  address: BusAddress;
  /** The NATS and admin ports that the supervisor knows of. */
  ownPorts: number[];
  loopbackDomain?: string;
  /** For a gateway: whether the node has already made sure that the ports are its own. */
  portsChecked?: boolean;
  /** For a gateway that replaces one that still serves: the descriptors of that one's listening sockets, if it has any. */
  inherited?: number[];
  /** For an executor: what seals its copy of env values. */
  envPassphrase?: string;
}

export interface Started {
  /** For a gateway: its plain listener, then its TLS one. */
  listeners: { kind: string; port: number }[];
  /** A gateway serves its saved replica while it waits for NATS. */
  offline: boolean;
}

/** What a child says for the rest of its node. */
export type Notice = { type: 'fallback'; text: string } | { type: 'cache'; news: CacheNews[] };

export type ToChild =
  | { type: 'cache'; news: CacheNews[] }
  | { type: 'start'; assignment: Assignment }
  | { type: 'metrics' }
  | { type: 'problems'; problems: string[] }
  | { type: 'handover' }
  /** A successor has taken over. */
  | { type: 'retire'; drainMs: number }
  | { type: 'loopback'; domain: string };

export type FromChild =
  | Notice
  | ({ type: 'started' } & Started)
  | { type: 'fatal'; message: string }
  | { type: 'heartbeat'; ready: boolean }
  /** Comes with a listening socket. */
  | { type: 'socket' }
  /** Follows the sockets, and names the domains that the process fails to serve. */
  | { type: 'handover'; unserved: string[] }
  | { type: 'metrics'; metrics: MetricSnapshot[] };

export const HEARTBEAT_MS = 500;
