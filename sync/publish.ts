import { createReadStream, readFileSync } from 'node:fs';
import { JetStreamApiError } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/nats-core';
import pMap from 'p-map';
import { UserError } from '../config/errors.ts';
import { KIB, MAX_RELEASE_HISTORY } from '../config/limits.ts';
import type { ComponentSettings, Declared, DomainEvents } from '../config/project.ts';
import { prepareEvents, settleEvents } from '../events/setup.ts';
import { BlobStore } from './blob-store.ts';
import { type BlobSource, Uploader } from './blob-upload.ts';
import { orIfMissing } from './bucket.ts';
import type { Draft, Progress } from './draft.ts';
import {
  encodeRecord,
  FORMAT,
  type Manifest,
  type Pointer,
  type Published,
  type PublishedFunction,
  sha256,
} from './formats.ts';
import { withLease } from './lease.ts';
import { Pacer, QUEUE_OF_A_COMMAND_MS } from './pacer.ts';
import { checkNames, Pointers } from './pointers.ts';
import { Rollout, type Stragglers } from './rollout.ts';
import type { ScannedFile } from './scan.ts';
import { Secrets } from './secrets.ts';
import { createBuckets } from './setup.ts';

/** The pacer bounds the bytes. This bounds the open files, and hides the round trips of small ones. */
const UPLOADS_AT_ONCE = 128;
const DOMAINS_AT_ONCE = 8;

export interface PublishOptions {
  dryRun: boolean;
  replicas?: number;
  /** Whether a known node that is missing or behind makes the sync fail. */
  requireAll?: boolean;
  progress: Progress;
  /** One that has begun its roll call already, which takes a while. */
  rollout?: Rollout;
}

export interface DomainSummary {
  domain: string;
  release: string;
  changed: boolean;
  files: number;
  bytes: number;
  functions: number;
  transforms: number;
  /** The blobs that were not stored yet, the manifest aside. */
  uploadedBlobs: number;
  uploadedBytes: number;
}

export interface SyncSummary extends Stragglers {
  dryRun: boolean;
  domains: DomainSummary[];
  gateways: number;
  executors: number;
}

interface Planned {
  summary: DomainSummary;
  aliases: string[];
  events: DomainEvents | undefined;
  manifest: Buffer;
  envs: Map<string, [string, string][]>;
  uploads: ScannedFile[];
}

const sizeOf = (files: ScannedFile[]): number => files.reduce((sum, { size }) => sum + size, 0);

/** Adds the blobs that it plans to upload to `stored`. */
async function plan(
  { domain, files, components }: Draft,
  secrets: Secrets,
  stored: Set<string>,
  dryRun: boolean,
): Promise<Planned> {
  const envs: Planned['envs'] = new Map();
  const publish = async <Settings extends ComponentSettings>({
    settings,
    env,
  }: Declared<Settings>): Promise<Settings & Published> => {
    if (env.length === 0) return settings;
    const id = await secrets.idOf(env, !dryRun);
    envs.set(id, env);
    return { ...settings, env: id };
  };
  const worldOf = (it: Declared): PublishedFunction['world'] => components.get(it)?.world as PublishedFunction['world'];
  const manifest = encodeRecord<Manifest>({
    format: FORMAT,
    domain: domain.name,
    aliases: domain.aliases,
    files: files.map(({ path, hash, size }) => [path, hash, size]),
    functions: await pMap(domain.functions, async (it) => ({ ...(await publish(it)), world: worldOf(it) }), {
      concurrency: 1,
    }),
    transforms: await pMap(domain.transforms, publish, { concurrency: 1 }),
    rules: domain.rules,
    events: domain.events,
  });
  const uploads = files.filter(({ hash }) => !stored.has(hash) && stored.add(hash));
  const summary = {
    domain: domain.name,
    release: sha256(manifest),
    changed: true,
    files: files.length,
    bytes: sizeOf(files),
    functions: domain.functions.length,
    transforms: domain.transforms.length,
    uploadedBlobs: uploads.length,
    uploadedBytes: sizeOf(uploads),
  };
  return { summary, aliases: domain.aliases, events: domain.events, manifest, envs, uploads };
}

function sourceOf({ file, hash, size }: ScannedFile): BlobSource {
  const open: BlobSource['open'] = (chunkBytes) =>
    size <= chunkBytes ? [readFileSync(file)] : createReadStream(file, { highWaterMark: chunkBytes });
  return { hash, size, open, ifChanged: `${file} changed during the sync. Run it again.` };
}

async function upload(
  plans: Planned[],
  uploader: Uploader,
  store: BlobStore,
  secrets: Secrets,
  progress: Progress,
): Promise<void> {
  const files = plans.flatMap(({ uploads }) => uploads);
  const totalKb = Math.ceil(sizeOf(files) / KIB);
  let sent = 0;
  const onBytes = (bytes: number): void => {
    sent += bytes;
    progress('uploading KB', Math.ceil(sent / KIB), totalKb);
  };
  const putRelease = async ({ summary: { release: hash }, manifest, envs }: Planned): Promise<void> => {
    await pMap(envs, ([id, env]) => secrets.put(id, env), { concurrency: DOMAINS_AT_ONCE });
    if (await store.has(hash)) return;
    await uploader.put({ hash, size: manifest.length, open: () => [manifest], ifChanged: 'the manifest changed' });
  };
  try {
    // Nothing names a release before all of it is stored, so its parts may come in any order.
    await Promise.all([
      pMap(plans, putRelease, { concurrency: DOMAINS_AT_ONCE }),
      pMap(files, (file) => uploader.put(sourceOf(file), onBytes), { concurrency: UPLOADS_AT_ONCE }),
    ]);
  } catch (error) {
    if (!(error instanceof JetStreamApiError)) throw error;
    const hint = 'If its disk is full, make room or run "maki gc".';
    throw new UserError(`JetStream refused an upload: ${error.message}. ${hint} The old releases keep serving.`);
  }
}

function advance(current: Pointer | undefined, { summary, aliases }: Planned): Pointer | undefined {
  const { domain, release, files, bytes } = summary;
  if (current?.release === release) return undefined;
  const at = new Date().toISOString();
  const earlier = current?.history.filter((entry) => entry.release !== release) ?? [];
  const history = [{ release, at, files, bytes }, ...earlier].slice(0, MAX_RELEASE_HISTORY);
  return { format: FORMAT, domain, aliases, release, at, history };
}

/** Uploads what is new, has the live nodes fetch it, switches each domain, and waits until they serve it. */
export async function publish(
  connection: NatsConnection,
  drafts: Draft[],
  options: PublishOptions,
): Promise<SyncSummary> {
  const { dryRun, progress } = options;
  const pacer = new Pacer(QUEUE_OF_A_COMMAND_MS);
  const [store, secrets, pointers] = [
    new BlobStore(connection, pacer),
    new Secrets(connection),
    new Pointers(connection),
  ];
  const rollout = options.rollout ?? new Rollout(connection);

  const run = async (assertHeld: () => Promise<void>): Promise<DomainSummary[]> => {
    const hashes = drafts.flatMap(({ files }) => files.map(({ hash }) => hash));
    const [current, stored] = await Promise.all([
      pointers.all(),
      orIfMissing(store.storedAmong(hashes), new Set<string>()),
    ]);
    checkNames(
      drafts.map(({ domain }) => ({ domain: domain.name, aliases: domain.aliases })),
      current,
    );
    const plans = await pMap(drafts, (draft) => plan(draft, secrets, stored, dryRun), { concurrency: 1 });
    const live = new Set(current.map(({ release }) => release));
    for (const { summary } of plans) summary.changed = !live.has(summary.release);
    if (dryRun) return plans.map(({ summary }) => summary);

    await upload(plans, new Uploader(connection, pacer), store, secrets, progress);
    const forEach = async (step: string, act: (planned: Planned) => Promise<void>): Promise<void> => {
      let done = 0;
      progress(step, done, plans.length);
      await pMap(plans, (planned) => act(planned).then(() => progress(step, ++done, plans.length)), {
        concurrency: DOMAINS_AT_ONCE,
      });
    };
    await forEach('staging on the nodes', async ({ summary, events }) => {
      await prepareEvents(connection, summary.domain, events);
      await rollout.stage(summary.domain, summary.release);
    });
    if (options.requireAll) await rollout.requireAll('Nothing was switched: the old releases keep serving.');
    await forEach('switching', async (planned) => {
      await assertHeld();
      planned.summary.changed = await pointers.update(planned.summary.domain, (pointer) => advance(pointer, planned));
    });
    await forEach('waiting for the nodes', async ({ summary, events }) => {
      await Promise.all([settleEvents(connection, summary.domain, events), rollout.follow(summary.domain)]);
    });
    return plans.map(({ summary }) => summary);
  };

  if (!dryRun) await createBuckets(connection, options.replicas);
  const domains = await (dryRun
    ? run(async () => {})
    : withLease(connection, 'sync', () => progress('waiting for maki gc', 0, 1), run));
  const [gateways, executors] = [await rollout.count('gateway'), await rollout.count('executor')];
  const stragglers = await (options.requireAll
    ? rollout.requireAll(dryRun ? 'Nothing was changed.' : 'The other nodes serve the new releases.')
    : rollout.stragglers());
  if (drafts.some(({ domain }) => domain.events))
    stragglers.warnings.push(...(await rollout.withoutEvents('executor', 'runs no trigger')));
  if (drafts.some(({ domain }) => domain.functions.some(({ settings }) => settings.websocket)))
    stragglers.warnings.push(...(await rollout.withoutEvents('gateway', 'takes no WebSocket')));
  return { dryRun, domains, gateways, executors, ...stragglers };
}
