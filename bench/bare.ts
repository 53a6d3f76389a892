// The floors: uWebSockets.js alone, the same with one NATS request in between, and an upstream that waits.
import { connect } from '@nats-io/transport-node';
import { loadUws } from '../gateway/listen/load-uws.ts';
import { SHARED_CACHE } from '../test/support/paths.ts';

const [mode, port, servers] = process.argv.slice(2);
const HELLO = Buffer.from('Hello, world!');
const connection = servers && (await connect({ servers, noAsyncTraces: true }));

const later = (get) => (response) => {
  let gone = false;
  response.onAborted(() => {
    gone = true;
  });
  get().then((body) => gone || response.cork(() => response.writeHeader('content-type', 'text/plain').end(body)));
};

const HANDLERS = {
  alone: (response) => response.writeHeader('content-type', 'text/plain').end(HELLO),
  ask: later(async () => (await connection.request('hello')).data),
  wait: later(() => new Promise((resolve) => setTimeout(resolve, 50, HELLO))),
};

if (mode === 'answer') {
  connection.subscribe('hello', { callback: (_, message) => message.respond(HELLO) });
  await connection.flush();
  console.log('ready');
} else
  (await loadUws(SHARED_CACHE))
    .App()
    .any('/*', HANDLERS[mode])
    .listen('127.0.0.1', Number(port), () => {});
