import { resolve } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import type { InputOptions, OutputChunk, Plugin } from 'rolldown';
import { messageOf, UserError } from '../../config/errors.ts';
import { modulePath } from '../../config/package.ts';
import { INTERFACE, modules } from './modules.ts';

const ENTRY = '\0entry';
/** These come from our own modules, whose exports are looked up by Node's names. */
const IGNORED_LOGS = new Set([
  'IMPORT_IS_UNDEFINED',
  'CIRCULAR_DEPENDENCY',
  'EVAL',
  'MODULE_LEVEL_DIRECTIVE',
  'INEFFECTIVE_DYNAMIC_IMPORT',
  'PLUGIN_TIMINGS',
]);

export interface Bundle {
  chunk: OutputChunk;
  /** Every file that was read for it. */
  inputs: string[];
}

async function bundle(options: InputOptions): Promise<Bundle> {
  const { rolldown } = await import('rolldown');
  const build = await rolldown({
    platform: 'browser',
    external: INTERFACE,
    experimental: { attachDebugInfo: 'none' },
    onLog(level, log) {
      const isOwnImport = log.code === 'IMPORT_IS_UNDEFINED' && !log.id?.startsWith('\0');
      if (level === 'warn' && (isOwnImport || !IGNORED_LOGS.has(log.code ?? ''))) console.error(log.message);
    },
    ...options,
  });
  try {
    const { output } = await build.generate({
      format: 'esm',
      codeSplitting: false,
      sourcemap: 'hidden',
      sourcemapExcludeSources: true,
      dir: options.cwd,
      comments: { annotation: false, jsdoc: false },
    });
    return { chunk: output[0], inputs: (await build.watchFiles).filter((file) => file.startsWith('/')) };
  } finally {
    await build.close();
  }
}

/** The user's module and all that it imports, resolved as for Workers. */
export async function bundleProgram(source: string, base: string, mode: string, hasWebApis: boolean): Promise<Bundle> {
  const nodeEnv = JSON.stringify(mode);
  try {
    return await bundle({
      input: resolve(base, source),
      cwd: base,
      plugins: [modules(base)],
      resolve: { conditionNames: ['workerd', 'worker', 'browser', 'module', mode, 'default'] },
      moduleTypes: { '.html': 'text', '.sql': 'text', '.bin': 'binary' },
      transform: {
        define: {
          'process.env.NODE_ENV': nodeEnv,
          'globalThis.process.env.NODE_ENV': nodeEnv,
          'import.meta': '__maki.offered.meta',
        },
        inject: hasWebApis ? { Buffer: ['node:buffer', 'Buffer'], 'globalThis.Buffer': ['node:buffer', 'Buffer'] } : {},
      },
    });
  } catch (error) {
    const text = stripVTControlCharacters(messageOf(error))
      .replace(/^ +at .*\n?/gm, '')
      .replace(/^Build failed.*\n+|^\[plugin maki\].*\n|^Error: /gm, '');
    throw new UserError(`cannot bundle ${source}: ${text.trim()}`);
  }
}

/** These modules of `runtime/`, run in their order. */
export function bundleLayer(names: string[]): Promise<Bundle> {
  const code = names.map((name) => `import ${JSON.stringify(modulePath(`runtime/${name}`))};`).join('\n');
  const entry: Plugin = {
    name: 'entry',
    resolveId: (id) => (id === ENTRY ? id : undefined),
    load: (id) => (id === ENTRY ? code : undefined),
  };
  return bundle({ input: ENTRY, plugins: [entry], tsconfig: false });
}
