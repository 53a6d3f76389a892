import { once } from 'node:events';
import { Agent, createServer, request as httpRequest } from 'node:http';
import { request as httpsRequest, Agent as SecureAgent } from 'node:https';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { connectHttp2, requestOn } from './http2.ts';
import { atEnd } from './lifetime.ts';

const agent = new Agent({ keepAlive: true, timeout: 4_000 });
const secureAgent = new SecureAgent({ keepAlive: true, timeout: 4_000 });
const servers = [];
const securePorts = new Map();

atEnd(() => {
  agent.destroy();
  secureAgent.destroy();
  for (const { session } of securePorts.values()) session?.destroy();
  for (const server of servers) {
    server.close();
    server.closeAllConnections?.();
  }
});

/** The header that makes a test guest run `script`, with `data` as its second argument. */
export const scriptOf = (script, data) => encodeURIComponent(`(w) => (${script})(w, ${JSON.stringify(data)})`);

/** From now on, the helpers here speak TLS to this port, and offer `protocol`. */
export function speakTls(port, protocol, tls) {
  securePorts.set(port, { protocol, tls: { ...tls, ALPNProtocols: [protocol] } });
}

/** A connection, with TLS if the port has it. Its `tcp` is the socket underneath. */
export function connectTo(port) {
  const tcp = connect(port, '127.0.0.1').on('error', () => {});
  const secure = securePorts.get(port);
  return Object.assign(secure ? connectTls({ socket: tcp, ...secure.tls }).on('error', () => {}) : tcp, { tcp });
}

function openSecurely(secure, options) {
  if (secure.protocol !== 'h2') return httpsRequest({ agent: secureAgent, ...options, ...secure.tls });
  if (!secure.session || secure.session.closed || secure.session.destroyed)
    secure.session = connectHttp2(options.port, secure.tls);
  return requestOn(secure.session, options);
}

/** Starts a request on loopback, and leaves its body and its response to the caller. */
export function open(port, path, { host = 'site.test', headers, script, data, tls, ...options } = {}) {
  const all = { host, ...(script && { 'x-script': scriptOf(script, data) }), ...headers };
  const common = { host: '127.0.0.1', port, path, headers: all, maxHeaderSize: 1 << 17, ...options };
  if (!tls && securePorts.has(port)) return openSecurely(securePorts.get(port), common);
  return tls ? httpsRequest({ agent: false, servername: host, ...common, ...tls }) : httpRequest({ agent, ...common });
}

/** Rejects if the response is broken off. */
export async function send(port, path, { body, ...options } = {}) {
  const request = open(port, path, { ...(body !== undefined && { method: 'POST' }), ...options });
  request.on('error', () => {}).end(body);
  const [response] = await once(request, 'response');
  const certificate = response.socket?.getPeerCertificate?.();
  const bytes = Buffer.concat(await Array.fromAsync(response));
  const { statusCode: status, headers } = response;
  return {
    ...{ status, headers, bytes, certificate },
    get text() {
      return bytes.toString();
    },
    get json() {
      return JSON.parse(bytes.toString());
    },
  };
}

/** Sends bytes as they are, and returns all that comes back until the server closes or `enough` matches. */
export async function raw(port, text, enough) {
  const socket = connectTo(port);
  let received = '';
  socket.write(text, 'latin1');
  socket.on('data', (bytes) => {
    received += bytes.toString('latin1');
    if (enough?.test(received)) socket.destroy();
  });
  await new Promise((closed) => socket.on('close', closed));
  return received;
}

/** Has a server listen on loopback until the test file ends. */
export async function listen(server) {
  servers.push(server);
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 4_096 }), 'listening');
  return server.address().port;
}

export const upstream = (handler) => listen(createServer(handler));

/** Keeps `connections` requests in flight until `stop`, which returns every outcome. */
export function load(makeRequest, connections = 8) {
  const outcomes = [];
  let stopped = false;
  const loops = Array.from({ length: connections }, async () => {
    while (!stopped) outcomes.push(await makeRequest().catch((error) => ({ status: error.code ?? error.message })));
  });
  return {
    outcomes,
    async stop() {
      stopped = true;
      await Promise.all(loops);
      return outcomes;
    },
  };
}

export const statuses = (outcomes) => [...new Set(outcomes.map(({ status }) => status))].sort();
