import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { messageOf, UserError } from '../config/errors.ts';
import { decodeText } from '../config/files.ts';
import type { WitSource } from '../config/project.ts';
import { digestOf, pullArtifact } from './oci.ts';
import { declaredPackages } from './wit-text.ts';

/** The text of each of a package's files, or its binary form, which also holds all that it uses. */
export type Package = string[] | Buffer;

const isBinary = (bytes: Buffer): boolean => bytes.toString('latin1', 0, 4) === '\0asm';

function contentOf(bytes: Buffer, where: string): string | Buffer {
  try {
    return isBinary(bytes) ? bytes : decodeText(bytes);
  } catch (error) {
    throw new UserError(`${where} ${messageOf(error)}`);
  }
}

/** The content of each WIT file at or under `path`, by file. */
export function readWitFiles(path: string): Map<string, string | Buffer> {
  const names = statSync(path).isDirectory() ? readdirSync(path, { recursive: true, encoding: 'utf8' }).sort() : [''];
  const files = names
    .map((name) => join(path, name))
    .filter((file) => /\.(wit|wasm)$/.test(file) && statSync(file).isFile());
  return new Map(files.map((file) => [file, contentOf(readFileSync(file), file)]));
}

/** In text form, a package is the files that declare it, and their neighbours that declare none. */
export function findPackage(files: Map<string, string | Buffer>, id: string): Package | undefined {
  const texts = [...files].filter((entry): entry is [string, string] => typeof entry[1] === 'string');
  const home = texts.find(([, text]) => declaredPackages(text).includes(id))?.[0];
  const belongs = (text: string): boolean => declaredPackages(text).length === 0 || declaredPackages(text).includes(id);
  if (home)
    return texts.filter(([file, text]) => dirname(file) === dirname(home) && belongs(text)).map(([, text]) => text);
  const [name, version] = id.split('@');
  const member = new RegExp(`${name}/[\\w-]+${version ? `@${RegExp.escape(version)}` : '(?![\\w@-])'}`);
  return [...files.values()].find(
    (content): content is Buffer => typeof content !== 'string' && member.test(content.toString('latin1')),
  );
}

/** The entry for the package itself wins over the one for its namespace. */
export function sourceFor(sources: WitSource[], id: string): WitSource | undefined {
  const name = id.split('@')[0];
  return sources.find(({ target }) => target === name) ?? sources.find(({ target }) => target === name.split(':')[0]);
}

/** `base` is the folder that relative `file://` sources start from. `locked` is the digest to fetch, if there is one. */
export async function pullPackage(
  { target, source }: WitSource,
  id: string,
  base: string,
  locked: string | undefined,
): Promise<{ found: Package; digest: string }> {
  const [name, version = 'latest'] = id.split('@');
  const missing = new UserError(`${source} does not hold the WIT package ${id}.`);
  if (source.startsWith('file://')) {
    const path = resolve(base, source.slice('file://'.length));
    if (!existsSync(path)) throw new UserError(`the source of ${id}, ${path}, does not exist.`);
    const found = findPackage(readWitFiles(path), id);
    if (!found) throw missing;
    return { found, digest: digestOf(Array.isArray(found) ? Buffer.from(found.join('\0')) : found) };
  }
  const repository =
    source.slice('oci://'.length).replace(/\/$/, '') + (target === name ? '' : `/${name.split(':')[1]}`);
  const artifact = await pullArtifact(repository, locked ?? version.replace('+', '_'));
  const found = artifact && findPackage(new Map([[repository, contentOf(artifact.content, repository)]]), id);
  if (!artifact || !found) throw missing;
  return { found, digest: artifact.digest };
}
