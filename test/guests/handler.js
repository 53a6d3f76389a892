// Runs the script in the x-script header, and answers with its result: a response, or else JSON.
import * as config from 'wasi:config/store@0.2.0-draft';
import * as atomics from 'wasi:keyvalue/atomics@0.2.0-draft';
import * as batch from 'wasi:keyvalue/batch@0.2.0-draft';
import * as store from 'wasi:keyvalue/store@0.2.0-draft';
import * as logging from 'wasi:logging/logging@0.1.0-draft';
import { attempt, bytes, runScript, toJson } from './wasi.js';

export const handler = {
  handleRequest(node, request) {
    const source = request.headers.find(([name]) => name === 'x-script')?.[1] ?? config.get('SCRIPT');
    const result = attempt(() => runScript(source, { node, request, config, atomics, batch, store, logging }));
    if (result?.respond) return { status: 200, headers: [], body: undefined, ...result.respond };
    return { status: 200, headers: [['content-type', 'application/json']], body: bytes(toJson(result)) };
  },
};
