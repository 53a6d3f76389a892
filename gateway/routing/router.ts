import { joinedValue } from '../../bus/headers.ts';
import { messageOf } from '../../config/errors.ts';
import type { GatewaySettings } from '../../config/settings.ts';
import type { Log } from '../../telemetry/log.ts';
import type { FunctionRequest, Functions } from '../functions/functions.ts';
import type { Exchange } from '../http/exchange.ts';
import type { Sender } from '../static/sender.ts';
import type { Transforms } from '../static/transforms.ts';
import type { Https } from '../tls/https.ts';
import type { Addresses } from '../traffic/addresses.ts';
import type { Traffic } from '../traffic/traffic.ts';
import { bodyLength, type Client, identify } from './client.ts';
import { normalPath } from './paths.ts';
import type { Site } from './site.ts';
import type { Sites } from './sites.ts';

export interface RouterParts {
  settings: GatewaySettings;
  log: Log;
  traffic: Traffic;
  addresses: Addresses;
  sites: Sites;
  functions: Functions;
  transforms: Transforms;
  sender: Sender;
  https: Https;
  admitSocket(request: FunctionRequest): void;
  /** False until the gateway has learnt which domains there are. */
  knowsDomains(): boolean;
}

function withQuery(location: string, query: string | undefined): string {
  if (!query || location.includes('?')) return location;
  return location.replace(/#|$/, (mark) => `?${query.toWellFormed().replace(/[^!-~]+/g, encodeURIComponent)}${mark}`);
}

/** Returns the function that takes every request. */
export function createRouter(parts: RouterParts): (exchange: Exchange) => void {
  const { settings, traffic, sites, functions, transforms, sender, https } = parts;
  const clientOf = (exchange: Exchange): Client =>
    identify(exchange.peer(), exchange.secure, exchange.headers, settings.trustedProxies);

  const serve = (exchange: Exchange, site: Site, path: string, length: number | undefined): void => {
    const isHandshake = exchange.upgrade !== undefined && length === 0;
    const found = isHandshake ? site.routeHandshake(path) : site.route(exchange.method, path);
    exchange.recorder = found.to === 'function' ? found.route.recorder : site.recorder;
    const traceparent = traffic.trace(exchange, found.to === 'function' ? found.route.settings.route : '');
    if (found.to === 'function') {
      const request = { exchange, site, route: found.route, client: clientOf(exchange), length, traceparent };
      if (isHandshake && found.route.settings.websocket) parts.admitSocket(request);
      else functions.serve(request);
    } else if (found.to === 'redirect')
      exchange.respond(found.status, ['location', withQuery(found.location, exchange.query)], undefined, 0);
    else if (found.to === 'refuse-method') exchange.fail('method_not_allowed', ['allow', found.allowed.join(', ')]);
    else if (found.to === 'nothing') exchange.fail('not_found');
    else if (found.file.transforms)
      transforms.serve({ exchange, site, file: found.file, status: found.status, traceparent });
    else sender.send(exchange, found.file.plain, found.status);
  };

  const route = (exchange: Exchange): void => {
    if (settings.accessLog) traffic.logAccess(exchange, clientOf(exchange).address);
    if (settings.maxRequestsPerAddress > 0) {
      const account = parts.addresses.admitRequest(clientOf(exchange).address);
      if (!account) return void exchange.fail('too_many_requests');
      exchange.whenClosed(() => account.close());
    }
    // Two Host headers join into one that is malformed.
    const host = sites.hostOf(joinedValue(exchange.headers, 'host') ?? '');
    const path = normalPath(exchange.path);
    const length = bodyLength(exchange.headers);
    const site = host && sites.find(host);
    if (!host || !path || Number.isNaN(length)) exchange.fail('bad_request');
    else if (!site) exchange.fail(parts.knowsDomains() ? 'unknown_domain' : 'unavailable');
    else if (exchange.secure || !https.intercept(exchange, site, host, path, clientOf))
      serve(exchange, site, path, length);
  };

  return (exchange) => {
    traffic.inFlight++;
    try {
      route(exchange);
    } catch (error) {
      parts.log.error(
        { requestId: exchange.requestId, err: error },
        '%s',
        `cannot answer a request: ${messageOf(error)}`,
      );
      exchange.fail('internal_error');
    }
  };
}
