// Runs the script in the x-script header, or else in the env value SCRIPT, for requests and events alike.
import * as queues from 'maki:events/queues@0.1.0';
import * as sockets from 'maki:events/sockets@0.1.0';
import * as config from 'wasi:config/store@0.2.0-draft';
import * as store from 'wasi:keyvalue/store@0.2.0-draft';
import * as logging from 'wasi:logging/logging@0.1.0-draft';
import { attempt, bytes, runScript, text, toJson } from './wasi.js';

export const handler = {
  handleRequest(node, request) {
    const headers = Object.fromEntries(request.headers);
    const given = {
      ...{ node, request, headers, queues, sockets, store, config },
      body: () => text(request.body ?? new Uint8Array()),
      /** Logs a line that the test reads back. */
      note: (value) => logging.log('info', '', `note ${JSON.stringify(value)}`),
      reply: (status, body, more = []) => ({ respond: { status, body, headers: more } }),
    };
    const result = attempt(() => runScript(headers['x-script'] ?? config.get('SCRIPT'), given));
    if (result === null) return { status: 204, headers: [], body: undefined };
    return (
      result?.respond ?? { status: 200, headers: [['content-type', 'application/json']], body: bytes(toJson(result)) }
    );
  },
};
