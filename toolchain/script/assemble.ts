// Makes the one script that both a real build and `maki dev` run: our layer, then the user's program.
import { resolve } from 'node:path';
import { UserError } from '../../config/errors.ts';
import { familyOf } from '../../config/wit.ts';
import type { ScriptFacts } from '../../runtime/link.ts';
import { bundleLayer, bundleProgram } from './bundle.ts';
import { featuresFor } from './features.ts';
import { lineTable } from './lines.ts';
import { propertiesIn } from './properties.ts';
import { toFunctionBody } from './rewrite.ts';
import { byteShapesFor, byteShapesOf } from './world.ts';

export interface ScriptOptions {
  source: string;
  /** Paths are relative to it, in stack traces too. */
  base: string;
  world: string;
  /** The user's own WIT folder. Without it, the world imports whatever interfaces the script does. */
  wit?: string;
  engine: 'starlingmonkey' | 'quickjs';
  buckets?: Record<string, string>;
  queues?: Record<string, string>;
  env?: [string, string][];
}

export interface Script {
  /** A function expression, which takes a `Link` and gives what the layer offers. */
  text: string;
  world: string;
  /** The interfaces that the user's code imports, and those that the layer asks for. */
  imports: string[];
  layerImports: string[];
  exports: string[];
  inputs: string[];
}

/** The WASI version is the engine's own. */
export const LAYER_IMPORTS = [
  'wasi:cli/environment@0.2.10',
  'wasi:cli/exit@0.2.10',
  'wasi:filesystem/types@0.2.10',
  'wasi:filesystem/preopens@0.2.10',
  'maki:web/crypto@0.1.0',
  'maki:web/intl@0.1.0',
  'maki:web/kv@0.1.0',
  'maki:events/queues@0.1.0',
  'maki:events/sockets@0.1.0',
];

function chooseWorld({ source, world, wit, engine }: ScriptOptions, exports: string[]): string {
  if (wit) return world;
  const chosen = world === 'http' && !exports.includes('handler') && exports.includes('default') ? 'wasi-http' : world;
  if (chosen === 'wasi-http' && engine === 'quickjs')
    throw new UserError('QuickJS cannot answer a wasi:http request. Use --engine starlingmonkey.');
  const name = { http: 'handler', transform: 'transformer' }[chosen];
  if (name && !exports.includes(name))
    throw new UserError(`${source} must export an object named ${name} for the ${world} world.`);
  return chosen;
}

const layers = new Map<string, string>();

async function layerWith(features: string[]): Promise<string> {
  const key = features.join();
  if (!layers.has(key)) {
    const { chunk } = await bundleLayer(['guest', ...features]);
    layers.set(key, await toFunctionBody(chunk.code, { isProgram: false, keepsContext: false }));
  }
  return layers.get(key) as string;
}

export async function assemble(options: ScriptOptions): Promise<Script> {
  const { source, base, wit, buckets = {}, queues = {}, env = [] } = options;
  const hasWebApis = options.engine === 'starlingmonkey';
  const { chunk, inputs } = await bundleProgram(source, base, new Map(env).get('NODE_ENV') ?? 'production', hasWebApis);
  const { code, exports } = chunk;
  const world = chooseWorld(options, exports);
  const shapes = await (wit ? byteShapesOf(resolve(base, wit), world) : byteShapesFor(chunk.imports));
  const inWorld = (name: string): string | undefined =>
    Object.keys(shapes).find((id) => familyOf(id) === familyOf(name));
  const mayImport = (name: string): boolean => !wit || inWorld(name) !== undefined;
  const imports = [
    ...new Set([...chunk.imports, ...(wit ? LAYER_IMPORTS.flatMap((name) => inWorld(name) ?? []) : [])]),
  ];
  const features = hasWebApis ? ['web', ...featuresFor(code, mayImport)] : [];
  if (Object.keys(buckets).length > 0) features.push('features/kv');
  if (Object.keys(queues).length > 0) features.push('events/queue-binding');

  const layer = await layerWith(features);
  const program = await toFunctionBody(code, {
    isProgram: true,
    keepsContext: features.includes('features/async-context'),
  });
  const beforeProgram = `{\n${layer}\n}\n__maki.program = async function program() {\n`;
  const facts: ScriptFacts = {
    answersFetch: wit ? false : world === 'wasi-http' && !exports.includes('incomingHandler'),
    buckets,
    queues,
    envNames: env.map(([name]) => name),
    byteShapes: Object.fromEntries(imports.map((name) => [name, shapes[inWorld(name) ?? ''] ?? []])),
    properties: features.includes('features/patterns') ? propertiesIn(code) : {},
    ...lineTable(chunk, base, beforeProgram.split('\n').length),
  };
  // JSON leaves these two as they are, and the engine counts them as line ends.
  const written = JSON.stringify(facts)
    .replace(/\u2028/g, '\\u2028')
    .replace(/\u2029/g, '\\u2029');
  const text = `(function (__maki) { "use strict"; __maki.facts = ${written}; ${beforeProgram}${program}\n};\nreturn __maki.offered; })`;
  const layerImports = LAYER_IMPORTS.filter((name) => mayImport(name) && text.includes(`"${name}"`));
  return { text, world, imports, layerImports, exports, inputs };
}
