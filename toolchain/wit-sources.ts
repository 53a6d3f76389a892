import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { componentWit } from '@bytecodealliance/jco-transpile/wasm-tools';
import { messageOf, UserError } from '../config/errors.ts';
import { decodeText } from '../config/files.ts';
import type { WitSource } from '../config/project.ts';
import { digestOf, pullArtifact } from './oci.ts';
import { declaredPackages } from './wit-text.ts';

export interface Pulled {
  /** The package's files. */
  texts: string[];
  digest: string;
}

/** A package in binary form also describes what it uses. That is left out: those packages are resolved whole. */
async function textOf(bytes: Buffer, where: string): Promise<string> {
  try {
    if (bytes.toString('latin1', 0, 4) !== '\0asm') return decodeText(bytes);
    return (await componentWit(bytes)).replace(/^package [^;{]+\{\n[\s\S]*?^\}\n?/gm, '');
  } catch (error) {
    throw new UserError(`${where} is not a WIT package: ${messageOf(error)}`);
  }
}

/** The text of each WIT file at or under `path`, by file. */
export async function readWitFiles(path: string): Promise<Map<string, string>> {
  const names = statSync(path).isDirectory() ? readdirSync(path, { recursive: true, encoding: 'utf8' }).sort() : [''];
  const texts = new Map<string, string>();
  for (const file of names.map((name) => join(path, name))) {
    if (/\.(wit|wasm)$/.test(file) && statSync(file).isFile()) texts.set(file, await textOf(readFileSync(file), file));
  }
  return texts;
}

/** The files that declare the package, and their neighbours that declare none. */
export function filesOfPackage(files: Map<string, string>, id: string): string[] | undefined {
  const folder = dirname([...files].find(([, text]) => declaredPackages(text).includes(id))?.[0] ?? '');
  const belongs = (text: string): boolean => declaredPackages(text).length === 0 || declaredPackages(text).includes(id);
  const texts = [...files].filter(([file, text]) => dirname(file) === folder && belongs(text)).map(([, text]) => text);
  return texts.length > 0 ? texts : undefined;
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
): Promise<Pulled> {
  const [name, version = 'latest'] = id.split('@');
  const missing = new UserError(`${source} does not hold the WIT package ${id}.`);
  if (source.startsWith('file://')) {
    const path = resolve(base, source.slice('file://'.length));
    if (!existsSync(path)) throw new UserError(`the source of ${id}, ${path}, does not exist.`);
    const texts = filesOfPackage(await readWitFiles(path), id);
    if (!texts) throw missing;
    return { texts, digest: digestOf(Buffer.from(texts.join('\0'))) };
  }
  const repository =
    source.slice('oci://'.length).replace(/\/$/, '') + (target === name ? '' : `/${name.split(':')[1]}`);
  const artifact = await pullArtifact(repository, locked ?? version.replace('+', '_'));
  const text = artifact && (await textOf(artifact.content, repository));
  if (!artifact || !text || !declaredPackages(text).includes(id)) throw missing;
  return { texts: [text], digest: artifact.digest };
}
