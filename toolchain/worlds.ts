import { WASI_VERSION, witPackages } from '../config/wit.ts';

/** What each world that Maki runs exports. */
export const WORLD_EXPORTS: Record<string, string> = {
  http: 'makiatto:http/handler@0.1.0',
  transform: 'makiatto:transform/transformer@0.1.0',
  'wasi-http': `wasi:http/incoming-handler@${WASI_VERSION}`,
};

/** One package with all of them, so that a toolchain finds each by its bare name. */
export const WORLDS_WIT = `package maki:guest;
${Object.entries(WORLD_EXPORTS)
  .map(([world, exported]) => `\nworld ${world} {\n  export ${exported};\n}\n`)
  .join('')}`;

/** An item behind a feature gate, with its comment. Maki offers none, and ComponentizeJS trips over them. */
const UNSTABLE_ITEM = /^(?: *\/\/\/.*\n)*( *)@unstable\(.*\n(?:.*\n)*?\1(?![ /]).*[;}]\n/gm;

/** The text of a package that Maki ships. Any WASI 0.2 release is given as ours under that number. */
export function builtInPackage(id: string): string | undefined {
  const textOf = (wanted: string): string | undefined =>
    witPackages()
      .find((it) => it.id === wanted)
      ?.text.replace(UNSTABLE_ITEM, '');
  const [, name, version] = /^(wasi:[a-z]+)@(0\.2\.\d+)$/.exec(id) ?? [];
  if (!name || version === WASI_VERSION) return textOf(id);
  return textOf(`${name}@${WASI_VERSION}`)
    ?.replace(/^ *@(since|deprecated)\(.*\n/gm, '')
    .replaceAll(`@${WASI_VERSION}`, `@${version}`);
}
