import { existsSync, readFileSync } from 'node:fs';
import { dirname, extname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const thisFile = fileURLToPath(import.meta.url);
const codeRoot = dirname(dirname(thisFile));

export const PACKAGE_ROOT: string = existsSync(join(codeRoot, 'package.json')) ? codeRoot : dirname(codeRoot);

export const VERSION: string = JSON.parse(readFileSync(join(PACKAGE_ROOT, 'package.json'), 'utf8')).version;

/** The file of one of our modules, named without extension: source when run from source, otherwise its build. */
export function modulePath(name: string): string {
  return join(codeRoot, name + extname(thisFile));
}

/** The folder of the jco package, which holds WASI's WIT, the preview 1 adapter and the jco command. */
export function jcoRoot(): string {
  return fileURLToPath(import.meta.resolve('@bytecodealliance/jco')).replace(
    /(?<=[/\\]jco)[/\\](?!.*[/\\]jco[/\\]).*$/,
    '',
  );
}

/** The flags of this Node that another Maki process needs too. */
export const NEEDED_NODE_FLAGS: string[] = process.execArgv.filter((flag) => flag.includes('jspi'));
