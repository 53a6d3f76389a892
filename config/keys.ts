// The tables of makiatto.toml. docs/configuration.md describes each key.
import { METHODS } from 'node:http';
import { z } from 'zod';
import { isTimeZone } from './cron.ts';
import type { Key } from './document.ts';
import { MAX_CONCURRENCY, MOST_ATTEMPTS } from './limits.ts';
import { canonicalHost, parseHostRule } from './network.ts';
import { QUEUE_NAME } from './project.ts';

function key<T>(schema: z.ZodType<T>, wanted: string, more?: Pick<Key, 'required' | 'secret'>): Key<T> {
  return { schema, wanted, ...more };
}

const text = z.string().regex(/^[^\0]+$/);
const count = (max: number): Key<number> => key(z.int().min(1).max(max), `a whole number from 1 to ${max}`);
const flag = key(z.boolean(), 'true or false');
const table = z.record(z.string(), z.unknown());
const tables = (name: string): Key<unknown[]> =>
  key<unknown[]>(z.array(table), `a list of tables, each under [[${name}]]`);
export const hostName = z
  .string()
  .transform(canonicalHost)
  .pipe(z.string().regex(/^[^:]+$/));
const glob = key(text.max(1_024), 'a glob', { required: '"**/*.html"' });
const method = z
  .string()
  .toUpperCase()
  .refine((name) => METHODS.includes(name));
const scalar = z.union([z.string().regex(/^[^\0]*$/), z.number(), z.boolean()]).transform(String);
const headerName = z.string().regex(/^(?!(?:content-length|transfer-encoding|connection)$)[\w!#$%&'*+.^`|~-]+$/i);

export const TOP = { domain: tables('domain'), registry: key(table, 'a table') };
export const REGISTRY = { pull: key(table, 'a table') };
export const PULL = { sources: tables('registry.pull.sources') };

export const WIT_SOURCE = {
  target: key(z.string().regex(/^[a-z][a-z\d-]*(:[a-z][a-z\d-]*)?$/), 'a namespace or a namespace:package', {
    required: '"acme"',
  }),
  source: key(z.string().regex(/^(file|oci):\/\/./), 'a file:// or oci:// address', {
    required: '"oci://registry.example/acme"',
  }),
};

export const DOMAIN = {
  name: key(hostName, 'a host name with no scheme, port or path', { required: '"example.com"' }),
  path: key(text, 'the path of a folder', { required: '"./public"' }),
  aliases: key(z.array(hostName), 'a list of host names with no scheme, port or path'),
  records: tables('domain.records'),
  functions: tables('domain.functions'),
  transforms: tables('domain.transforms'),
  triggers: tables('domain.triggers'),
  spa: flag,
  headers: tables('domain.headers'),
  redirects: tables('domain.redirects'),
};

export const COMPONENT = {
  path: key(z.string().regex(/^[^\0]+\.wasm$/), 'the path of a .wasm file', { required: '"api/hello.wasm"' }),
  env: key(z.record(z.string().regex(/^[^=\0]+$/), scalar), 'a table of strings, such as { NAME = "value" }', {
    secret: true,
  }),
  env_file: key(text, 'the path of a file'),
  timeout_ms: count(3_600_000),
  max_memory_mb: count(4_096),
  allowed_hosts: key(
    z.array(z.string().refine(parseHostRule)),
    'a list such as ["api.example.com", "*.example.org:443"]',
  ),
  build: key(text, 'a shell command'),
  sources: key(z.array(text).min(1), 'a list of globs'),
};

export const FUNCTION = {
  ...COMPONENT,
  main: key(text, 'the path of a JavaScript or TypeScript module'),
  bindings: key(
    z.record(z.string().regex(/^(?!ASSETS$)[A-Za-z_$][\w$]*$/), text),
    'a table such as { NOTES = "kv:notes" }, with no name ASSETS',
  ),
  methods: key(z.array(method).min(1), 'a list of HTTP methods, such as ["GET", "POST"]'),
  route: key(
    z.union([z.literal(false), z.string().regex(/^(?:\/|(?:\/[^/*?#]+)*(?:\/\*|\/[^/*?#]+\/?))$/)]),
    'a path such as "/hello", a subtree such as "/api/*", or false',
  ),
  websocket: flag,
};

export const TRIGGER = {
  function: key(text, 'the path of a function', { required: '"app.wasm"' }),
  cron: key(text.max(256), 'a cron expression, such as "0 6 * * MON-FRI"'),
  timezone: key(text.refine(isTimeZone), 'the name of a time zone, such as "Europe/Oslo"'),
  queue: key(z.string().regex(QUEUE_NAME.pattern), `a name of ${QUEUE_NAME.wanted}`),
  max_attempts: count(MOST_ATTEMPTS),
  concurrency: count(MAX_CONCURRENCY),
};

export const TRANSFORM = {
  ...COMPONENT,
  files: glob,
  max_file_size_kb: count(4_194_304),
  on_error: key(z.enum(['skip', 'fail']), '"skip" or "fail"'),
  cache: flag,
};

export const HEADERS = {
  files: glob,
  set: key(
    z.record(headerName, z.string().regex(/^[\t -~\xa0-\uffff]*$/)),
    'a table of one-line headers, framing ones excepted',
    {
      required: '{ cache-control = "max-age=3600" }',
    },
  ),
};

export const REDIRECT = {
  from: key(z.string().regex(/^\/[^*?#]*\*?[^*?#]*$/), 'a path with at most one *', { required: '"/old/*"' }),
  to: key(z.string().regex(/^(\/|https?:\/\/[^/*\s]+(\/|$))[ -~\xa0-\uffff]*$/), 'a path, or an http or https URL', {
    required: '"/new/*"',
  }),
  status: key(z.literal([301, 302, 303, 307, 308]), '301, 302, 303, 307 or 308'),
};
