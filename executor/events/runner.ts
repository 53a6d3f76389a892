import { setTimeout as sleep } from 'node:timers/promises';
import { requestIdOf } from '../../bus/frames.ts';
import type { EventRecorder } from '../../events/recorder.ts';
import type { Ledger } from '../../ledger/ledger.ts';
import type { CallLog } from '../calls/call-log.ts';
import type { IncomingCall } from '../calls/incoming-call.ts';
import { Failure } from '../sandbox/failure.ts';
import { EventCall, type StoredEvent } from '../sources/event-call.ts';

/** An event for which the executor has no room is tried again after these pauses, and no attempt is counted. */
const PAUSES_MS = [100, 400, 1_500, 3_000, 5_000];

export interface EventRunnerOptions {
  /** This executor's. */
  id: string;
  ledger: Ledger;
  log: CallLog;
  recorder: EventRecorder;
  /** Never rejects. */
  serve(call: IncomingCall): Promise<void>;
}

/** Makes calls of ticks and messages. */
export class EventRunner {
  readonly #options: EventRunnerOptions;
  #lastId = 0;

  constructor(options: EventRunnerOptions) {
    this.#options = options;
  }

  /** Resolves once the guest has stopped. `signal` stops it. */
  async attempt(event: StoredEvent, signal?: AbortSignal): Promise<EventCall> {
    const { id, ledger, serve, recorder } = this.#options;
    const { component, envelope, release } = event;
    const { domain } = release.manifest;
    for (let tries = 0; ; tries++) {
      const startedAt = performance.now();
      const call = new EventCall(event, requestIdOf(id, ++this.#lastId), ledger.open(domain));
      const abort = (): void => call.abort(new Failure('aborted', 'another executor may take it over'));
      if (signal?.aborted) abort();
      signal?.addEventListener('abort', abort);
      await serve(call);
      signal?.removeEventListener('abort', abort);
      call.noteServed();
      call.account.close();
      const isOurs = call.failure?.kind === 'busy' || call.failure?.kind === 'internal';
      if (!isOurs || call.guest?.lease || tries === PAUSES_MS.length) {
        const { requestId, status } = call;
        recorder.record({ domain, component, requestId, envelope, status, ms: performance.now() - startedAt });
        return call;
      }
      await sleep(PAUSES_MS[tries]);
    }
  }

  /** Says in the function's log what became of an event. */
  tell(
    { release, component }: Pick<StoredEvent, 'release' | 'component'>,
    level: 'warn' | 'error',
    text: string,
    requestId = '',
  ): void {
    this.#options.log.write({ domain: release.manifest.domain, component, requestId }, { level, source: 'host', text });
  }
}
