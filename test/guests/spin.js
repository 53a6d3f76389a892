// The same as handler.js, with the drafts that Spin's guests import.
import * as config from 'wasi:config/store@0.2.0-draft-2024-09-27';
import * as atomics from 'wasi:keyvalue/atomics@0.2.0-draft2';
import * as batch from 'wasi:keyvalue/batch@0.2.0-draft2';
import * as store from 'wasi:keyvalue/store@0.2.0-draft2';
import { attempt, bytes, runScript, toJson } from './wasi.js';

export const handler = {
  handleRequest(_node, request) {
    const [, source] = request.headers.find(([name]) => name === 'x-script');
    return {
      status: 200,
      headers: [],
      body: bytes(toJson(attempt(() => runScript(source, { config, atomics, batch, store })))),
    };
  },
};
