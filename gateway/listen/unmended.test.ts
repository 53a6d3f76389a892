// A process can load only one copy of the library.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SHARED_CACHE } from '../../test/support/paths.ts';
import { options, testStreaming } from '../../test/support/streaming.ts';
import { loadUws } from './load-uws.ts';
import { listenUws } from './uws.ts';

/** The real library as it ships, noting the most that one `write` or `end` was given. */
let largestWrite = 0;
const shipped = await loadUws(SHARED_CACHE, false);
const watched = {
  mended: shipped.mended,
  us_socket_local_port: shipped.us_socket_local_port,
  us_listen_socket_close: shipped.us_listen_socket_close,
  App() {
    const app = shipped.App();
    const any = app.any.bind(app);
    app.any = (pattern, handle) =>
      any(pattern, (response, request) => {
        for (const name of ['write', 'end']) {
          const real = response[name].bind(response);
          response[name] = (...values) => {
            largestWrite = Math.max(largestWrite, values[0]?.length ?? 0);
            return real(...values);
          };
        }
        handle(response, request);
      });
    return app;
  },
};

testStreaming('uWebSockets.js as it ships', await listenUws(watched, options));

// The loss needs a socket that fills up within a chunk's few bytes of framing, which no test can arrange.
test('none of those writes could overflow the cork buffer of uWebSockets.js', () => {
  assert.ok(largestWrite > 1_000 && largestWrite < 16_000, `${largestWrite} bytes`);
});
