// A wasi:http component that runs the script in the x-script header. It imports nothing but WASI 0.2.
import { bytes, runScript, text, toJson, wasi } from './wasi.js';

const { Fields, OutgoingBody, OutgoingResponse, ResponseOutparam } = wasi.http;

export const incomingHandler = {
  handle(request, out) {
    const start = (status = 200, headers = []) => {
      const response = new OutgoingResponse(
        Fields.fromList(headers.map(([name, value]) => [name, typeof value === 'string' ? bytes(value) : value])),
      );
      response.setStatusCode(status);
      const body = response.body();
      ResponseOutparam.set(out, { tag: 'ok', val: response });
      const stream = body.write();
      return {
        stream,
        write: (part) => stream.blockingWriteAndFlush(typeof part === 'string' ? bytes(part) : part),
        end() {
          stream[Symbol.dispose]();
          OutgoingBody.finish(body, undefined);
        },
      };
    };
    const json = (value) => {
      const response = start(200, [['content-type', 'application/json']]);
      response.write(toJson(value));
      response.end();
    };
    runScript(text(request.headers().get('x-script')[0]), { request, out, start, json });
  },
};
