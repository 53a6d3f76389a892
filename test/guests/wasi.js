// The interfaces that a test's script may use, and a few helpers that QuickJS lacks.
import * as environment from 'wasi:cli/environment@0.2.10';
import * as exit from 'wasi:cli/exit@0.2.10';
import * as stderr from 'wasi:cli/stderr@0.2.10';
import * as stdout from 'wasi:cli/stdout@0.2.10';
import * as monotonic from 'wasi:clocks/monotonic-clock@0.2.10';
import * as wall from 'wasi:clocks/wall-clock@0.2.10';
import * as preopens from 'wasi:filesystem/preopens@0.2.10';
import * as outgoing from 'wasi:http/outgoing-handler@0.2.10';
import * as http from 'wasi:http/types@0.2.10';
import * as poll from 'wasi:io/poll@0.2.10';
import * as random from 'wasi:random/random@0.2.10';
import * as network from 'wasi:sockets/instance-network@0.2.12';
import * as lookup from 'wasi:sockets/ip-name-lookup@0.2.12';
import * as tcp from 'wasi:sockets/tcp-create-socket@0.2.12';
import * as udp from 'wasi:sockets/udp-create-socket@0.2.12';
import 'wasi:filesystem/types@0.2.10';
import 'wasi:io/streams@0.2.10';
import 'wasi:sockets/tcp@0.2.12';
import 'wasi:sockets/udp@0.2.12';

export const bytes = (text) =>
  Uint8Array.from(unescape(encodeURIComponent(text)), (character) => character.charCodeAt(0));
export const text = (list) =>
  decodeURIComponent(escape(Array.from(list, (byte) => String.fromCharCode(byte)).join('')));

/** The result of `run`, or `{ error }` with the case that the host answered. */
export function attempt(run) {
  try {
    return run() ?? null;
  } catch (error) {
    return { error: error.payload ?? String(error) };
  }
}

function readAll(stream) {
  let all = '';
  for (;;) {
    const part = attempt(() => stream.blockingRead(65536n));
    if (part.error)
      return part.error.tag === 'closed' ? all : { partial: all, error: http.httpErrorCode(part.error.val) };
    all += text(part);
  }
}

/** An outbound request through the raw interface. */
function send(url, { method = 'get', headers = [], body, timeouts = {} } = {}) {
  const [, scheme, authority, path] = /^(\w+):\/\/([^/]*)(.*)$/.exec(url);
  const request = new http.OutgoingRequest(http.Fields.fromList(headers.map(([name, value]) => [name, bytes(value)])));
  request.setMethod({ tag: method });
  request.setScheme({ tag: scheme.toUpperCase() });
  request.setAuthority(authority);
  request.setPathWithQuery(path);
  const options = new http.RequestOptions();
  for (const [setter, ms] of Object.entries(timeouts)) options[setter](BigInt(ms) * 1000000n);
  const outgoingBody = request.body();
  const future = outgoing.handle(request, options);
  body?.(outgoingBody);
  http.OutgoingBody.finish(outgoingBody, undefined);
  future.subscribe().block();
  const { tag, val } = future.get().val;
  if (tag === 'err') return { error: val.tag };
  const received = val
    .headers()
    .entries()
    .map(([name, value]) => [name, text(value)]);
  return { status: val.status(), headers: received, body: readAll(val.consume().stream()) };
}

const address = (port, ip = [127, 0, 0, 1]) => ({ tag: 'ipv4', val: { port, address: ip } });

function dial(port) {
  const socket = tcp.createTcpSocket('ipv4');
  socket.startConnect(network.instanceNetwork(), address(port));
  socket.subscribe().block();
  const [input, output] = socket.finishConnect();
  return { socket, input, output };
}

const sleep = (ms) => monotonic.subscribeDuration(BigInt(ms) * 1000000n).block();

export const wasi = {
  ...{
    environment,
    exit,
    stderr,
    stdout,
    monotonic,
    wall,
    preopens,
    outgoing,
    http,
    poll,
    random,
    network,
    lookup,
    tcp,
    udp,
  },
  ...{ bytes, text, attempt, readAll, send, address, dial, sleep },
};

/** Runs the function whose source a test sent, percent-encoded. */
export const runScript = (source, scope) =>
  new Function(`return ${decodeURIComponent(source)}`)()({ ...wasi, ...scope });

export const toJson = (value) =>
  JSON.stringify(value ?? null, (_, item) => (typeof item === 'bigint' ? Number(item) : item));
