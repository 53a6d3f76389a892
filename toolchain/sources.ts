// The files that a build command depends on.
import { globSync, readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import picomatch from 'picomatch';
import { componentsOf, type Declared, type Project } from '../config/project.ts';
import { sha256 } from '../sync/formats.ts';

const NOT_SOURCE = /^(\..*|node_modules|target|__pycache__|venv|makiatto\.toml)$/;

/** What a tool reads, whatever `sources` says. */
const READ_BY_TOOL: [command: RegExp, globs: string[]][] = [
  [/\bcomponentize(-py\b| .*\.py\b)/, ['**/*.py', 'requirements*.txt', 'pyproject.toml', 'uv.lock', 'poetry.lock']],
  [/\bcargo\b/, ['**/Cargo.toml', '**/Cargo.lock', 'build.rs', '.cargo/config.toml', 'rust-toolchain.toml']],
  [/\b(tiny)?go (build|generate)\b/, ['**/*.go', '**/go.mod', '**/go.sum']],
  [
    /\b(componentize(?!-)|npm|npx|pnpm|yarn|bun|vite)\b/,
    ['package.json', 'package-lock.json', 'pnpm-lock.yaml', 'yarn.lock', 'bun.lock', 'tsconfig.json'],
  ],
];

/** By path from the project's folder. */
export type SourceHashes = Record<string, string>;

export function hashOf(file: string): string {
  try {
    return sha256(readFileSync(file));
  } catch {
    return '';
  }
}

/** The files that cargo says it has read, such as those of a crate beside the project. */
export function cargoInputs(base: string): string[] {
  return globSync('target/wasm32-*/*/*.d', { cwd: base }).flatMap((list) => {
    const [, ...files] = readFileSync(join(base, list), 'utf8')
      .trim()
      .split(/(?<!\\)\s+/);
    return files.map((file) => resolve(base, file.replaceAll('\\ ', ' ')));
  });
}

/**
 * Without `sources`, all of the project counts but for what it serves and what tools leave behind. `inputs` are files
 * that the last build reported.
 */
export function hashSources(project: Project, { build }: Declared, inputs: string[] = []): SourceHashes {
  const base = dirname(project.file);
  const outputs = project.domains.flatMap(componentsOf).map(({ file }) => file);
  const served = build?.sources ? [] : project.domains.map(({ folder }) => folder);
  const skipped = new Set(
    [...outputs, ...served]
      .map((path) => relative(realpathSync(base), path))
      .concat(outputs.map((path) => relative(base, path))),
  );
  const implied = READ_BY_TOOL.flatMap(([command, globs]) => (command.test(build?.command ?? '') ? globs : []));
  const globs = [...(build?.sources ?? ['**']), ...implied].map((glob) => glob.replace(/^\.\//, '').replace(/\/$/, ''));
  const hashes: SourceHashes = Object.fromEntries(inputs.map((path) => [path, hashOf(join(base, path))]));
  const visit = (path: string, matches: (path: string) => boolean): void => {
    const info = statSync(join(base, path), { throwIfNoEntry: false });
    if (info?.isFile() && matches(path)) hashes[path] ??= hashOf(join(base, path));
    for (const entry of info?.isDirectory() ? readdirSync(join(base, path), { withFileTypes: true }) : []) {
      const child = join(path, entry.name);
      const loops = entry.isSymbolicLink() && statSync(join(base, child), { throwIfNoEntry: false })?.isDirectory();
      if (!NOT_SOURCE.test(entry.name) && !skipped.has(child) && !loops) visit(child, matches);
    }
  };
  for (const glob of globs) {
    const { base: start, isGlob } = picomatch.scan(glob);
    visit(start, isGlob ? picomatch(glob, { dot: true }) : () => true);
  }
  return hashes;
}

export function differences(a: SourceHashes, b: SourceHashes): string[] {
  return [...new Set([...Object.keys(a), ...Object.keys(b)])].filter((path) => a[path] !== b[path]);
}
