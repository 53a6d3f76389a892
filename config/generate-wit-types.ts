// Writes the TypeScript types of every WIT interface, by which the capabilities are checked. It runs before `tsc`.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { generateHostTypes } from '@bytecodealliance/jco-transpile';
import { PACKAGE_ROOT } from './package.ts';
import { familyOf, witPackages, witWithWorld } from './wit.ts';

const FOLDER = join(PACKAGE_ROOT, 'executor/capabilities/generated');
const STABLE_INTERFACE = /(?<!@unstable.*\n)^interface (\S+)/gm;
/** How jco's index names each interface's file. */
const INDEX_LINE = /from '(.+)'; \/\/ import (\S+)$/gm;

function write(name: string, content: string | Uint8Array): string {
  const file = join(FOLDER, name);
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, content);
  return file;
}

const imports = witPackages().flatMap(({ id, text }) =>
  [...text.matchAll(STABLE_INTERFACE)].map(([, name]) => `import ${id.replace('@', `/${name}@`)};`),
);
rmSync(FOLDER, { recursive: true, force: true });
const { 'host.d.ts': index, ...interfaces } = await generateHostTypes(
  write('world.wit', witWithWorld(imports.join('\n'))),
  {
    name: 'host',
    worldName: 'guest',
    nominalResources: false,
    typedErrorClasses: false,
    asyncImportsMayReturnSync: false,
    separateInterfaceTypes: false,
  },
);
for (const [name, content] of Object.entries(interfaces)) write(name, content);
const members = [...new TextDecoder().decode(index).matchAll(INDEX_LINE)].map(
  ([, file, name]) => `  '${familyOf(name)}': typeof import('${file}');\n`,
);
write('index.d.ts', `export interface WitInterfaces {\n${members.join('')}}\n`);
