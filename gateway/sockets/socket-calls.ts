import { isUtf8 } from 'node:buffer';
import { setTimeout as sleep } from 'node:timers/promises';
import { type CallFrame, requestIdOf } from '../../bus/frames.ts';
import { type HeaderList, headerValue } from '../../bus/headers.ts';
import type { SocketMessage } from '../../bus/socket-orders.ts';
import { MAX_SOCKET_MESSAGE_BYTES, SOCKET_PATIENCE_MS } from '../../config/limits.ts';
import {
  acknowledges,
  type Envelope,
  EVENT_HEADER,
  eventHeaders,
  eventTarget,
  SOCKET_CONTENT_TYPE,
} from '../../events/envelope.ts';
import { EventRecorder } from '../../events/recorder.ts';
import type { Telemetry } from '../../telemetry/process.ts';
import { Upload } from '../calls/pending-call.ts';
import type { Switchboard } from '../calls/switchboard.ts';
import { type Collected, Collector } from '../http/collector.ts';
import type { ErrorCode } from '../http/failures.ts';
import { CLOSE } from '../http/wire.ts';
import { headersForGuest } from '../routing/client.ts';
import type { FunctionRoute, Site } from '../routing/site.ts';
import type { Sites } from '../routing/sites.ts';
import type { Buffers } from '../traffic/buffers.ts';
import type { Origin, SocketEvent } from './client-socket.ts';

const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [50, 1_000];
/** After these, the function has not answered, through no fault of its own. */
const WORTH_ANOTHER_TRY = new Set<unknown>(['no_executor', 'overloaded', 'executor_lost'] satisfies ErrorCode[]);
const TEXT_TYPE = /^text\/|[/+](json|xml)\s*(;|$)/i;

export const FUNCTION_GONE: [code: number, reason: string] = [CLOSE.goingAway, 'the function is gone'];

export interface SocketCallsOptions {
  calls: Switchboard;
  sites: Sites;
  buffers: Buffers;
  telemetry: Telemetry;
  logsEach: boolean;
  nextId(): number;
}

export interface Delivered {
  reply?: SocketMessage;
  close?: [code: number, reason: string];
}

/** Says whether a response had begun, as the function has then run. */
class ReplyCollector extends Collector {
  hasBegun = false;

  override start(status: number, headers: HeaderList): void {
    this.hasBegun = true;
    super.start(status, headers);
  }
}

function replyOf({ status, headers, body }: Collected, event: SocketEvent): SocketMessage | undefined {
  if (!acknowledges(status) || body.length === 0) return undefined;
  const type = headerValue(headers, 'content-type');
  return { bytes: body, isText: (type === undefined ? event.isText : TEXT_TYPE.test(type)) && isUtf8(body) };
}

/** Makes a call of each event of a socket, in whichever release is live then. */
export class SocketCalls {
  readonly #options: SocketCallsOptions;
  readonly #recorder: EventRecorder;
  /** A gateway that is stopping waits for no executor to come. */
  isPatient = true;

  constructor(options: SocketCallsOptions) {
    const { metrics, log } = options.telemetry;
    this.#options = options;
    this.#recorder = new EventRecorder(metrics, options.logsEach ? log : undefined);
  }

  async deliver(domain: string, origin: Origin, event: SocketEvent): Promise<Delivered> {
    const giveUpAt = performance.now() + SOCKET_PATIENCE_MS;
    for (let attempt = 1, pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS)) {
      const site = this.#options.sites.find(domain);
      const route = site?.domain === domain ? site.socketFunction(origin.component) : undefined;
      if (!site || !route) return { close: FUNCTION_GONE };
      const outcome = await this.#call(site, route, origin, event, attempt);
      if (!WORTH_ANOTHER_TRY.has(outcome))
        return { reply: typeof outcome === 'string' ? undefined : replyOf(outcome, event) };
      if (performance.now() > giveUpAt || (outcome === 'no_executor' && !this.isPatient))
        return { close: [CLOSE.tryLater, 'no executor takes the message'] };
      if (outcome === 'executor_lost') attempt++;
      await sleep(pauseMs);
    }
  }

  #call(
    site: Site,
    route: FunctionRoute,
    origin: Origin,
    event: SocketEvent,
    attempt: number,
  ): Promise<Collected | ErrorCode> {
    const { calls, buffers, telemetry, nextId } = this.#options;
    const { bytes, closeCode } = event;
    const envelope: Envelope = {
      type: closeCode === undefined ? 'socket.message' : 'socket.close',
      ...{ host: origin.host, source: origin.id, subject: origin.target, id: `${origin.id}-${event.number}` },
      ...{ time: event.time, attempt, bodyBytes: bytes.length },
      contentType: SOCKET_CONTENT_TYPE[event.isText ? 'text' : 'binary'],
    };
    const headers = [...eventHeaders(envelope), ...headersForGuest([], origin.client)];
    if (origin.data !== undefined) headers.push(EVENT_HEADER.socketData, origin.data);
    if (closeCode !== undefined) headers.push(EVENT_HEADER.closeCode, String(closeCode));
    const [id, startedAt, { domain }, { component }] = [nextId(), performance.now(), site, origin];
    const requestId = requestIdOf(telemetry.id, id);
    const span = telemetry.tracer?.start(envelope.type, 'server', undefined, {
      'maki.domain': domain,
      'maki.request_id': requestId,
    });
    const upload = bytes.length > calls.inlineBytes ? Object.assign(new Upload(), { ended: true }) : undefined;
    // Chunks are freed once they are sent, and the message may be needed again.
    upload?.push(new Uint8Array(bytes));
    const frame: CallFrame = {
      ...{ type: 'call', id, release: site.release.id, component: route.index, method: 'POST' },
      ...{ target: eventTarget(component), headers, body: upload ? bytes.length : bytes },
      ...{ traceparent: span?.traceparent ?? null, vouched: true },
    };
    return new Promise((resolve) => {
      let cancel: (() => void) | undefined;
      const sink: ReplyCollector = new ReplyCollector(buffers, domain, MAX_SOCKET_MESSAGE_BYTES, (outcome) => {
        const status = typeof outcome === 'string' ? undefined : outcome.status;
        const isTooLarge = outcome === 'overloaded' && sink.hasBegun;
        if (isTooLarge) {
          cancel?.();
          const text = `its reply was not sent: a socket's message may have ${MAX_SOCKET_MESSAGE_BYTES} bytes`;
          telemetry.log.error({ domain, component, requestId }, text);
        }
        span?.end(status);
        this.#recorder.record({ domain, component, requestId, envelope, status, ms: performance.now() - startedAt });
        resolve(isTooLarge ? 'guest_failed' : outcome);
      });
      const call = calls.place({ target: route, frame, timeoutMs: route.settings.timeoutMs, sink, upload });
      cancel = () => call?.cancel();
    });
  }
}
