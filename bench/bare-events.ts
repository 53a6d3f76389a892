// The floors for events: a nats.js consumer that only acknowledges, and uWebSockets.js with its own topics.
import { jetstream } from '@nats-io/jetstream';
import { connect } from '@nats-io/transport-node';
import { loadUws } from '../gateway/listen/load-uws.ts';
import { SHARED_CACHE } from '../test/support/paths.ts';

const [mode, ...values] = process.argv.slice(2);

if (mode === 'consume') {
  const [servers, stream, name] = values;
  const consumer = await jetstream(await connect({ servers, noAsyncTraces: true })).consumers.get(stream, name);
  await consumer.consume({ max_messages: 1_024, callback: (message) => message.ack() });
  console.log('ready');
} else {
  const app = (await loadUws(SHARED_CACHE)).App();
  app
    .ws('/*', {
      open: (socket) => socket.subscribe('all'),
      message: (_, bytes, isBinary) => app.publish('all', bytes, isBinary),
    })
    .listen('127.0.0.1', Number(values[0]), () => console.log('ready'));
}
