import { setTimeout as sleep } from 'node:timers/promises';
import { JetStreamApiError, type StreamConfig, type StreamInfo } from '@nats-io/jetstream';
import type { NatsConnection } from '@nats-io/nats-core';
import { messageOf, UserError } from '../config/errors.ts';
import { answerOf, managerOf, orIfMissing, persistently } from '../sync/bucket.ts';
import { Pacer, QUEUE_OF_A_COMMAND_MS } from '../sync/pacer.ts';
import { createBuckets, defaultCopies } from '../sync/setup.ts';
import { type BackupContents, dataOf } from './backup-file.ts';
import { storedStreams } from './streams.ts';

/** NATS opens the stream before it answers the last chunk. */
const FINISH_TIMEOUT_MS = 600_000;
const START_TIMEOUT_MS = 15_000;
/** The copies may take any time, if they get on within this. */
const COPY_STALL_MS = 120_000;
/** JetStream's error for too little storage. */
const NO_ROOM = 10_047;
/** Shows that enough servers are up, before anything is deleted. */
const TRIAL_STREAM = 'maki_trial';

type Saved = BackupContents['streams'][number];

export interface RestoreOptions {
  /** What becomes of a stream that holds data. With `resume`, one that came from the same data is taken for done. */
  existing: 'refuse' | 'overwrite' | 'resume';
  replicas?: number;
  onBytes(total: number): void;
}

const originOf = ({ state }: Saved): string => `restored from revision ${state.last_seq} of ${state.last_ts}`;

async function send(
  connection: NatsConnection,
  file: string,
  saved: Saved,
  config: StreamConfig,
  onBytes: (bytes: number) => void,
): Promise<void> {
  const request = JSON.stringify({ config, state: saved.state });
  const { deliver_subject: subject } = answerOf<{ deliver_subject: string }>(
    await connection.request(`$JS.API.STREAM.RESTORE.${config.name}`, request, { timeout: START_TIMEOUT_MS }),
  );
  const [pacer, failures] = [new Pacer(QUEUE_OF_A_COMMAND_MS), [] as unknown[]];
  const most = connection.info?.max_payload ?? Infinity;
  let last: Promise<unknown> = Promise.resolve();
  for await (const data of dataOf(file, saved)) {
    for (let at = 0; at < data.length; at += most) {
      const chunk = data.subarray(at, at + most);
      const { result } = await pacer.start(chunk.length, () =>
        connection.request(subject, chunk, { timeout: FINISH_TIMEOUT_MS }),
      );
      last = result.then(answerOf).then(
        () => onBytes(chunk.length),
        (error) => failures.push(error),
      );
    }
    if (failures.length > 0) break;
  }
  await last;
  if (failures.length > 0) throw failures[0];
  answerOf(await connection.request(subject, undefined, { timeout: FINISH_TIMEOUT_MS }));
}

async function awaitCopies(
  info: () => Promise<StreamInfo | undefined>,
  { config, state }: Saved,
  replicas: number,
): Promise<void> {
  let [standing, since] = ['', performance.now()];
  for (; performance.now() - since < COPY_STALL_MS; await sleep(100)) {
    const now = await info();
    const copies = now?.cluster?.replicas ?? [];
    const areCopied = copies.filter(({ current, lag }) => current && !lag).length >= replicas - 1;
    if (now && now.state.last_seq >= state.last_seq && areCopied) return;
    const next = JSON.stringify([now?.state.last_seq, copies.map(({ lag }) => lag)]);
    if (next !== standing) [standing, since] = [next, performance.now()];
  }
  throw new UserError(`${config.name} is not whole on ${replicas} ${replicas === 1 ? 'server' : 'servers'}`);
}

/** The pointers go first and come back last. Nodes keep serving what they hold while there are none. */
export async function restore(
  connection: NatsConnection,
  file: string,
  contents: BackupContents,
  options: RestoreOptions,
): Promise<void> {
  const { streams } = await managerOf(connection, START_TIMEOUT_MS);
  const infoOf = (name: string): Promise<StreamInfo | undefined> =>
    persistently(() => orIfMissing(streams.info(name), undefined));
  const present = (await Promise.all((await storedStreams(connection)).map(infoOf))).filter((it) => it !== undefined);
  const isDone = ({ config }: StreamInfo): boolean =>
    options.existing === 'resume' &&
    contents.streams.some(
      (saved) => saved.config.name === config.name && config.description?.startsWith(originOf(saved)),
    );
  const inTheWay = present.filter((it) => !isDone(it));
  const filled = inTheWay.filter(({ state }) => state.messages > 0).map(({ config }) => config.name);
  if (filled.length > 0 && options.existing !== 'overwrite')
    throw new UserError(
      `the cluster already holds data, in ${filled.join(', ')}. Nothing was changed. "maki restore --overwrite" replaces all of it.`,
    );
  const replicas = options.replicas ?? defaultCopies(connection);
  const remove = (name: string): Promise<unknown> => persistently(() => orIfMissing(streams.delete(name), false));
  await remove(TRIAL_STREAM);
  await persistently(() => streams.add({ name: TRIAL_STREAM, num_replicas: replicas })).catch((error) => {
    throw new UserError(
      `cannot keep ${replicas} copies: ${messageOf(error)}. Start every server, or give --replicas. Nothing was changed.`,
    );
  });
  await remove(TRIAL_STREAM);

  let sent = 0;
  const onBytes = (bytes: number): void => {
    sent += bytes;
    options.onBytes(sent);
  };
  try {
    for (const { config } of inTheWay) await remove(config.name);
    for (const saved of contents.streams.toReversed()) {
      const { name } = saved.config;
      const description = `${originOf(saved)}, at ${new Date().toISOString()}`;
      const config = {
        ...saved.config,
        num_replicas: replicas,
        description,
        placement: undefined,
        metadata: undefined,
      };
      const attempt = (config: StreamConfig): Promise<void> =>
        persistently(async () => {
          await remove(name);
          await send(connection, file, saved, config, onBytes);
        });
      if (!present.some((it) => it.config.name === name && isDone(it)))
        await attempt(config).catch((error) => {
          // A server that cannot set the stream's limit aside has a lower one of its own.
          const lacksRoom = error instanceof JetStreamApiError && error.code === NO_ROOM && config.max_bytes > 0;
          return lacksRoom ? attempt({ ...config, max_bytes: -1 }) : Promise.reject(error);
        });
      await awaitCopies(() => infoOf(name), saved, replicas);
    }
    await createBuckets(connection, replicas);
  } catch (error) {
    throw new UserError(
      `the restore stopped part way: ${messageOf(error)}. Run "maki restore --overwrite ${file}" once that is mended.`,
    );
  }
}
