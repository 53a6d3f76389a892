import { LRUCache } from 'lru-cache';
import { type CallFrame, TRAIT, TRANSFORMS } from '../../bus/frames.ts';
import { headerValue, recurring, withoutHeaders } from '../../bus/headers.ts';
import { sha256 } from '../../sync/formats.ts';
import type { Log } from '../../telemetry/log.ts';
import type { Switchboard } from '../calls/switchboard.ts';
import { type Collected, Collector } from '../http/collector.ts';
import type { Exchange } from '../http/exchange.ts';
import type { ErrorCode } from '../http/failures.ts';
import type { Site, StaticFile } from '../routing/site.ts';
import type { Buffers } from '../traffic/buffers.ts';
import { type Representation, represent } from './representation.ts';
import type { Sender } from './sender.ts';

/** A result from another node may hold that node's context, so it stands in only briefly. */
const FOREIGN_RESULT_MS = 60_000;
const HIT = ['cache-status', 'maki; hit'];

function asHit(content: Representation): Representation {
  return {
    ...content,
    headers: [...content.headers, ...HIT],
    wholeHeaders: recurring([...content.wholeHeaders, ...HIT]),
  };
}

type Outcome = { content: Representation; cacheable: boolean } | ErrorCode;

interface Kept {
  scope: string;
  content: Representation;
}

export interface TransformsOptions {
  calls: Switchboard;
  sender: Sender;
  buffers: Buffers;
  log: Log;
  memoryBytes: number;
}

export interface FileRequest {
  exchange: Exchange;
  site: Site;
  file: StaticFile;
  status: number;
  traceparent: string | null;
}

function representResult(file: StaticFile, { headers, body }: Collected): Representation {
  const own = withoutHeaders(headers, (name) => name === 'content-type');
  const inherited = withoutHeaders(file.headers, (name) => headerValue(own, name) !== undefined);
  return represent(
    { hash: sha256(body), size: body.length },
    headerValue(headers, 'content-type'),
    [...inherited, ...own],
    undefined,
    body,
  );
}

/** Serves files through their transforms. Results that depend on nothing else are made once and kept. */
export class Transforms {
  readonly #options: TransformsOptions;
  /** By the file's own record, which belongs to one site, so that a hit builds no key. */
  readonly #results: LRUCache<StaticFile, Kept>;
  readonly #waiting = new Map<string, FileRequest[]>();

  constructor(options: TransformsOptions) {
    this.#options = options;
    const sizeCalculation = ({ content: { bytes, headers } }: Kept): number =>
      1_024 + (bytes?.length ?? 0) + headers.join('').length;
    this.#results = new LRUCache({ maxSize: options.memoryBytes, sizeCalculation });
  }

  serve(request: FileRequest): void {
    const { exchange, site, file, status } = request;
    const known = this.#results.get(file);
    if (known?.scope === site.cacheScope) {
      this.#options.sender.send(exchange, known.content, status);
      return;
    }
    const key = site.cacheScope + file.path;
    const waiting = this.#waiting.get(key);
    if (waiting) waiting.push(request);
    else if (file.transforms?.varies) this.#run(request, key, []);
    else {
      const followers: FileRequest[] = [];
      this.#waiting.set(key, followers);
      this.#run(request, key, followers);
    }
  }

  forget(scope: string): void {
    for (const [file, result] of [...this.#results]) if (result.scope === scope) this.#results.delete(file);
  }

  #run(request: FileRequest, key: string, followers: FileRequest[]): void {
    const { exchange, site, file, traceparent } = request;
    const transforms = file.transforms as NonNullable<StaticFile['transforms']>;
    const scope = site.cacheScope;
    let call: ReturnType<Switchboard['place']>;
    const collector = new Collector(this.#options.buffers, site.domain, Infinity, (collected) => {
      if (this.#waiting.get(key) === followers) this.#waiting.delete(key);
      let outcome = collected as Outcome;
      if (typeof collected === 'string') call?.cancel();
      else {
        const traits = call?.traits ?? 0;
        const content = traits & TRAIT.unchanged ? file.plain : representResult(file, collected);
        outcome = { content, cacheable: (traits & TRAIT.cacheable) !== 0 };
        transforms.varies = !outcome.cacheable;
        if (outcome.cacheable)
          this.#results.set(file, { scope, content: asHit(content) }, { ttl: call?.local ? 0 : FOREIGN_RESULT_MS });
      }
      this.#answer(request, outcome, 'fwd=miss');
      for (const follower of followers) {
        if (typeof outcome === 'string' || outcome.cacheable) this.#answer(follower, outcome, 'fwd=miss; collapsed');
        else if (!follower.exchange.closed) this.#run(follower, key, []);
      }
    });
    const frame: CallFrame = {
      type: 'call',
      id: exchange.id,
      release: site.release.id,
      component: TRANSFORMS,
      method: 'GET',
      target: file.path,
      headers: ['content-type', file.mimeType],
      body: null,
      traceparent,
    };
    call = this.#options.calls.place({ target: file, frame, timeoutMs: transforms.timeoutMs, sink: collector });
    // A run that others may wait for goes on without its own client.
    if (this.#waiting.get(key) !== followers) exchange.whenClosed(() => collector.fail('guest_failed'));
  }

  #answer({ exchange, site, file, status }: FileRequest, outcome: Outcome, how: string): void {
    const { sender, log } = this.#options;
    if (exchange.closed) return;
    if (typeof outcome !== 'string')
      sender.send(exchange, outcome.content, status, [
        'cache-status',
        `maki; ${how}${outcome.cacheable ? '; stored' : ''}`,
      ]);
    else if (file.transforms?.required) exchange.fail(outcome === 'time_limit' ? 'guest_failed' : outcome);
    else {
      log.warn(
        { domain: site.domain, requestId: exchange.requestId },
        '%s',
        `${file.path} is served without its transforms: ${outcome}`,
      );
      // No cache should take this for the transformed file.
      const headers = [
        ...withoutHeaders(file.headers, (name) => name === 'cache-control'),
        'cache-control',
        'no-store',
      ];
      sender.send(exchange, represent(file.blob, file.mimeType, headers), status);
    }
  }
}
