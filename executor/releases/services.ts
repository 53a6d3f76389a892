import type { BlobCache } from '../../sync/blob-cache.ts';
import type { Release } from '../../sync/release.ts';
import type { Secrets } from '../../sync/secrets.ts';
import type { Counter, MetricFamily } from '../../telemetry/metrics.ts';
import type { CallLog } from '../calls/call-log.ts';
import type { Outlets } from '../capabilities/events/outlets.ts';
import type { Store } from '../capabilities/keyvalue/store.ts';
import type { Engine } from '../engine/engine.ts';
import type { CodeCache } from './code-cache.ts';

/** What all deployed components of an executor share. */
export interface Services {
  engine: Engine;
  code: CodeCache;
  blobs: BlobCache;
  secrets: Pick<Secrets, 'get'>;
  log: CallLog;
  limitHits: MetricFamily<Counter>;
  coldStarts: MetricFamily<Counter>;
  storeOf(domain: string): Store;
  outletsOf(release: Release): Outlets;
}
