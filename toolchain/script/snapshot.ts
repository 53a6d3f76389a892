// A real build: the script runs once, and the component starts from the engine's state after that.
import { resolve } from 'node:path';
import { UserError } from '../../config/errors.ts';
import type { Script, ScriptOptions } from './assemble.ts';
import { EngineFailed, embed, glueFor, isEntryPoint } from './engine.ts';

const NEEDS_CALL = /MAKI_NEEDS_CALL (.*?)["']?$/m;
const CALLED_IMPORT = /attempted to call an unknown imported function: '([^']+)'/;

/** What the engine says around an exception that the layer has already printed. */
const ENGINE_NOISE = /^Error: Failed to initialize component.*\n|\nException while evaluating top-level script[\s\S]*/g;

function moduleFor(script: Script, runsTopLevel: boolean, ownWorld: boolean): string {
  const { listener, link, declarations } = glueFor(script, 'guest');
  const others = ownWorld ? script.exports.filter((name) => !isEntryPoint(name)) : [];
  // The script stays on the first line, from which its table of lines counts.
  return [
    `${listener} const link = ${link}; const guest = ${script.text}(link);`,
    runsTopLevel ? 'await guest.build();' : '',
    declarations,
    ...others.map(
      (name, at) =>
        `const e${at} = link.exports[${JSON.stringify(name)}]; export { e${at} as ${JSON.stringify(name)} };`,
    ),
  ].join('\n');
}

export async function snapshot(
  script: Script,
  options: ScriptOptions,
  note: (text: string) => void,
): Promise<Uint8Array> {
  const { source, engine } = options;
  const wit = options.wit && resolve(options.base, options.wit);
  const attempt = (runsTopLevel: boolean): Promise<Uint8Array> =>
    embed({ file: 'guest.js', text: moduleFor(script, runsTopLevel, wit !== undefined) }, script, { wit, engine });
  try {
    return await attempt(true).catch((error) => {
      const cause = (NEEDS_CALL.exec(error.message) ?? CALLED_IMPORT.exec(error.message))?.[1];
      if (!cause || wit || engine === 'quickjs') throw error;
      note(
        `${source} uses ${cause} at its top level, so that runs in every call. Use it inside a handler, and calls start sooner.`,
      );
      return attempt(false);
    });
  } catch (error) {
    if (!(error instanceof EngineFailed)) throw error;
    const own = error.message.replace(ENGINE_NOISE, '');
    const wasPrinted = engine !== 'quickjs' && own !== error.message && /^\w*(Error|Exception)\b/.test(own);
    throw new UserError(
      wasPrinted ? `${source} fails at its top level:\n${own}` : `jco cannot componentize ${source}:\n${error.message}`,
    );
  }
}
