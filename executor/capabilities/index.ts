import type { Host, HostInterface } from '../sandbox/host.ts';
import { cli } from './cli/index.ts';
import { clocks } from './clocks/index.ts';
import { config } from './config/index.ts';
import { events } from './events/index.ts';
import { filesystem } from './filesystem/index.ts';
import type { CallTerms } from './guest-call.ts';
import { http } from './http/index.ts';
import { io } from './io/index.ts';
import { keyvalue } from './keyvalue/index.ts';
import { logging } from './logging/index.ts';
import { random } from './random/index.ts';
import { sockets } from './sockets/index.ts';
import { web } from './web/index.ts';

const CAPABILITIES = [
  io,
  clocks,
  random,
  cli,
  filesystem,
  sockets,
  http,
  keyvalue,
  config,
  logging,
  web,
  events,
] as const;

/** All that a guest may import. */
export const HOST: Host = new Map(CAPABILITIES.flatMap(({ interfaces }) => Object.entries<HostInterface>(interfaces)));

type Providers = Extract<(typeof CAPABILITIES)[number], { providers: unknown }>['providers'][number];
/** What a caller must pass to satisfy each of several functions. */
type NeedsOfAll<Functions> = [Functions] extends [(needs: infer Needs) => unknown] ? Needs : never;

/** All that the capabilities say they need of the process, and of each component. */
export type ProcessNeeds = NeedsOfAll<Providers>;
export type ComponentNeeds = NeedsOfAll<ReturnType<Providers>>;

/** Makes the state that capabilities keep for a process. Returns the function that makes a component's grants. */
export function provideAll(process: ProcessNeeds): (component: ComponentNeeds) => CallTerms['grants'] {
  const providers = new Set(CAPABILITIES.flatMap((it): Providers[] => ('providers' in it ? it.providers : [])));
  const started = [...providers].map((provider) => [provider, provider(process)] as const);
  return (component) => new Map(started.map(([provider, grant]) => [provider, grant(component)]));
}
