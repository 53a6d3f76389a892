import type { Bus } from '../../bus/connect.ts';
import type { CallFrame } from '../../bus/frames.ts';
import { newSocketId } from '../../bus/socket-orders.ts';
import { EVENT_HEADER } from '../../events/envelope.ts';
import { type Ledger, UNIT } from '../../ledger/ledger.ts';
import type { Counter, MetricFamily } from '../../telemetry/metrics.ts';
import type { FunctionRequest } from '../functions/functions.ts';
import { CLOSE } from '../http/wire.ts';
import { upgradeOnNode } from '../listen/node-upgrade.ts';
import type { Upgrades } from '../listen/upgrades.ts';
import { upgradeOnUws } from '../listen/uws-upgrade.ts';
import { headersForGuest } from '../routing/client.ts';
import type { Site } from '../routing/site.ts';
import { DomainSockets } from './domain-sockets.ts';
import { HandshakeSink } from './handshake.ts';
import { FUNCTION_GONE, SocketCalls, type SocketCallsOptions } from './socket-calls.ts';

export interface WebSocketsOptions extends SocketCallsOptions {
  ledger: Ledger;
  upgrades: Upgrades;
  bus(): Bus | undefined;
}

/** All of a gateway's WebSockets. */
export class WebSockets {
  readonly #options: WebSocketsOptions;
  readonly #calls: SocketCalls;
  readonly #domains = new Map<string, DomainSockets>();
  readonly #limitHits: MetricFamily<Counter>;
  #isDraining = false;

  constructor(options: WebSocketsOptions) {
    const { metrics } = options.telemetry;
    this.#options = options;
    options.upgrades.enable({ upgradeOnUws, upgradeOnNode });
    this.#calls = new SocketCalls(options);
    this.#limitHits = metrics.counter('maki_limit_hits_total', 'Calls that ran into a limit');
    metrics.gauges('maki_websockets', 'Open WebSockets', () =>
      [...this.#domains].map(([domain, { all }]) => ({ labels: { domain }, value: all.size })),
    );
  }

  /** Whether every socket's last event has been delivered. */
  get isEmpty(): boolean {
    return this.#domains.size === 0;
  }

  /** Asks the function. It is told of the close of every socket that it accepts, so a client that leaves ends no call. */
  admit({ exchange, site, route, client, traceparent }: FunctionRequest): void {
    const { ledger, calls, telemetry } = this.#options;
    const [{ domain }, { path: component, timeoutMs }, { target }, bus] = [
      site,
      route.settings,
      exchange,
      this.#options.bus(),
    ];
    if (!bus?.up || this.#isDraining) {
      exchange.fail('unavailable');
      return;
    }
    const account = ledger.open(domain);
    if (!account.take(UNIT.sockets) || !account.take(UNIT.socketBytes, target.length)) {
      account.close();
      this.#limitHits({ domain, function: component, limit: 'sockets' }).value++;
      exchange.fail('overloaded');
      return;
    }
    const origin = {
      id: newSocketId(telemetry.id),
      component,
      host: exchange.header('host') as string,
      target,
      client,
      data: undefined,
    };
    const socket = this.#socketsOf(domain, bus).add(origin, account);
    const sink = new HandshakeSink(exchange, socket, (text) =>
      telemetry.log.error({ domain, component, requestId: exchange.requestId }, text),
    );
    const frame: CallFrame = {
      ...{ type: 'call', id: exchange.id, release: site.release.id, component: route.index, method: 'GET', target },
      headers: [...headersForGuest(exchange.headers, client), EVENT_HEADER.socket, origin.id],
      ...{ body: null, traceparent, vouched: true },
    };
    const call = calls.place({ target: route, frame, timeoutMs, sink });
    sink.cancel = () => call?.cancel();
  }

  /** Closes the sockets whose function the domain no longer has. */
  follow(domain: string, site: Site | undefined): void {
    this.#domains.get(domain)?.closeAll(...FUNCTION_GONE, ({ origin }) => !site?.socketFunction(origin.component));
  }

  drain(): void {
    this.#isDraining = true;
    this.#calls.isPatient = false;
    for (const sockets of this.#domains.values()) sockets.closeAll(CLOSE.goingAway, 'the gateway is stopping');
  }

  #socketsOf(domain: string, { connection }: Bus): DomainSockets {
    const { ledger, telemetry } = this.#options;
    const sockets =
      this.#domains.get(domain) ??
      new DomainSockets({
        ...{ domain, gateway: telemetry.id, connection, ledger, calls: this.#calls },
        onLimit: (component, limit) => this.#limitHits({ domain, function: component, limit }).value++,
        onEmpty: () => this.#domains.delete(domain),
      });
    this.#domains.set(domain, sockets);
    return sockets;
  }
}
