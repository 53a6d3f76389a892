// The part of the layer that every guest on StarlingMonkey has.
import './stack.ts';
import './console.ts';
import { define, defineClasses } from './define.ts';
import { assumedUnset, hostVariables, moduleEnv, processEnv } from './environment.ts';
import { hooks } from './guest.ts';
import { fetchResource } from './http/fetch.ts';
import { WebHeaders } from './http/headers.ts';
import { WebRequest } from './http/request.ts';
import { WebResponse } from './http/response.ts';
import { installServing } from './http/serve.ts';
import { link, needCall, type Untyped } from './link.ts';
import { warmLayer, warmProgram } from './warm-up.ts';

/** What has no meaning in a snapshot, or would put a secret into it. */
const ONLY_IN_CALLS: [Untyped, string][] = [
  [globalThis, 'setTimeout'],
  [globalThis, 'setInterval'],
  [crypto, 'getRandomValues'],
  [crypto, 'randomUUID'],
];
const TAGGED = 'URL URLSearchParams ReadableStream WritableStream TransformStream AbortSignal AbortController';

// The program may keep these functions, so they stay in place.
for (const [holder, name] of ONLY_IN_CALLS) {
  const original = holder[name].bind(holder);
  const guarded = (...values: unknown[]): unknown => {
    needCall(`${name}()`);
    return original(...values);
  };
  define(holder, { [name]: guarded });
}
for (const name of TAGGED.split(' ')) define((globalThis as Untyped)[name].prototype, { [Symbol.toStringTag]: name });

type Task = (...values: unknown[]) => void;

defineClasses(globalThis, { Headers: WebHeaders, Request: WebRequest, Response: WebResponse });
define(globalThis, {
  fetch: fetchResource,
  global: globalThis,
  // Packages look for this name to choose their code for a runtime of this shape.
  navigator: { userAgent: 'Cloudflare-Workers', hardwareConcurrency: 1, language: 'en-US', languages: ['en-US'] },
  setImmediate: (task: Task, ...values: unknown[]) => setTimeout(task, 0, ...values),
  clearImmediate: clearTimeout,
  reportError: (error: unknown) => console.error(error),
  process: {
    env: processEnv,
    argv: [],
    version: '',
    versions: {},
    platform: 'wasi',
    cwd: () => '/',
    nextTick: (task: Task, ...values: unknown[]) => queueMicrotask(() => task(...values)),
    emitWarning: (warning: unknown) => console.warn(warning),
    getBuiltinModule: () => undefined,
  },
});
link.offered.env = moduleEnv;

hooks.report = (error) => {
  console.error(error === 'out of memory' ? 'out of memory. Raise max_memory_mb' : error);
  return error instanceof Error ? Error.prototype.toString.call(error) : error;
};
hooks.isSnapshotStale = () => assumedUnset.size > 0 && [...assumedUnset].some((name) => name in hostVariables());
hooks.aroundBuild = async (run) => {
  await warmLayer();
  await run().catch((error) => {
    if (assumedUnset.size > 0) link.needsCall ??= `the env value ${[...assumedUnset].at(-1)}`;
    throw error;
  });
  warmProgram();
};
installServing();
