// Decides what an import means where no package answers it: Node's modules, and whatever is missing.
import { readFileSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { relative } from 'node:path';
import type { Plugin } from 'rolldown';
import { decodeText } from '../../config/files.ts';
import { modulePath } from '../../config/package.ts';

/** Such as `wasi:keyvalue/store@0.2.0-draft`. */
export const INTERFACE = /^(?!node:|cloudflare:)[a-z][a-z\d-]*:[a-z][a-z\d-]*\/[a-z][a-z\d-]*(@.+)?$/;
const [AS_MODULE, AS_COMMONJS, MISSING] = ['\0node:', '\0require:', '\0missing:'];
const require = createRequire(import.meta.url);

const own = (name: string): string => JSON.stringify(modulePath(`runtime/node/${name}`));
const members = (from: string): string => `import * as members from ${from};`;
/** The default export is the module, as it is for a class with static members. */
const whole = (from: string, part = ''): string =>
  `import whole from ${from}; const members = whole${part}; export default members;`;
const globals = (object: string): string => `const members = ${object}; export default members;`;

/** For each of Node's modules that a guest has, code that declares its `members`. */
const NODE_MODULES: Record<string, string> = {
  assert: whole(own('assert')),
  async_hooks: members(own('async_hooks')),
  buffer: members(own('buffer')),
  crypto: members(own('crypto')),
  events: whole('"events/events.js"'),
  path: whole('"path-browserify"'),
  'path/posix': whole('"path-browserify"'),
  process: globals('globalThis.process'),
  querystring: members('"unenv/node/querystring"'),
  stream: whole(own('stream')),
  'stream/promises': whole(own('stream'), '.promises'),
  'stream/web': globals('globalThis'),
  string_decoder: members('"unenv/node/string_decoder"'),
  timers: globals('globalThis'),
  url: members('"unenv/node/url"'),
  util: members(own('util')),
  'util/types': members('"unenv/node/util/types"'),
};

/** It has every export of Node's own module. Those that Maki lacks throw when they are called. */
function nodeModule(name: string): string {
  const source = NODE_MODULES[name] ?? 'const members = {};';
  const names = Object.keys(require(`node:${name}`)).filter((it) => /^(?!default$|eval$)[a-z]\w*$/i.test(it));
  return [
    `import { orAbsent } from ${own('absent')};`,
    source,
    ...names.map(
      (it) =>
        `const $${it} = /* @__PURE__ */ orAbsent(/* @__PURE__ */ (() => members.${it})(), "node:${name}'s ${it}");`,
    ),
    `export { ${names.map((it) => `$${it} as ${it}`)} };`,
    source.includes('export default') ? '' : `export default { ${names.map((it) => `${it}: $${it}`)} };`,
  ].join('\n');
}

function whyMissing(name: string): string {
  if (isBuiltin(name)) return `Of Node's modules, Maki has ${Object.keys(NODE_MODULES).join(', ')}.`;
  if (name.startsWith('cloudflare:')) return 'Of these modules, Maki has only cloudflare:workers.';
  return /^[./]/.test(name) ? 'There is no such file.' : 'Packages must be installed.';
}

export function modules(base: string): Plugin {
  return {
    name: 'maki',
    async resolveId(given, importer, { kind }) {
      if (given.startsWith('\0')) return given;
      if (!importer || INTERFACE.test(given)) return undefined;
      if (given === 'cloudflare:workers') return modulePath('runtime/node/workers');
      const name = given.replace(/^node:/, '').replace(/^(process|string_decoder|buffer)\/$/, '$1');
      const asNodeModule = (kind === 'require-call' ? AS_COMMONJS : AS_MODULE) + name;
      if (Object.hasOwn(NODE_MODULES, name)) return asNodeModule;
      const isOurs = importer.startsWith(AS_MODULE);
      const found = await this.resolve(given, isOurs ? modulePath('runtime/link') : importer, { kind });
      if (found && !found.external)
        return given === 'node-inspect-extracted' ? { ...found, moduleSideEffects: false } : found;
      if (kind !== 'import-statement') return MISSING + given;
      // A package often imports more than its users need of it.
      if (isBuiltin(given) && importer.includes('/node_modules/')) return asNodeModule;
      throw new Error(`${relative(base, importer)} imports "${given}", which was not found. ${whyMissing(given)}`);
    },
    transform: {
      // It copies the functions of Atomics, which the engine lacks, and uses none of them.
      filter: { id: /node-inspect-extracted\/dist\// },
      handler: (code) => ({ code: code.replace('["Atomics",', '['), map: null }),
    },
    load: {
      filter: {
        id: {
          include: [
            /^\0(node|require|missing):/,
            /\.wasm(\?|$)/,
            /^(?!.*\/node_modules\/)\/.*\.([cm]?[jt]sx?|json|txt|html|sql)$/,
          ],
        },
      },
      handler(id) {
        const name = id.slice(id.indexOf(':') + 1);
        if (id.startsWith(AS_MODULE)) return { code: nodeModule(name), moduleSideEffects: false };
        if (id.startsWith(AS_COMMONJS)) return `module.exports = require(${JSON.stringify(AS_MODULE + name)}).default;`;
        if (id.startsWith(MISSING)) {
          const message = JSON.stringify(`Cannot find module '${name}'. ${whyMissing(name)}`);
          return `module.exports = {}; throw Object.assign(new Error(${message}), { code: "MODULE_NOT_FOUND" });`;
        }
        if (/\.wasm(\?|$)/.test(id))
          throw new Error(
            `${relative(base, id)} is imported, but a JavaScript guest cannot run WebAssembly. Make it a function of its own.`,
          );
        return decodeText(readFileSync(id));
      },
    },
  };
}
