import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { UserError } from '../config/errors.ts';
import { decodeText } from '../config/files.ts';
import { MAX_WIT_PACKAGES } from '../config/limits.ts';
import type { WitSource } from '../config/project.ts';
import { witPackages } from '../config/wit.ts';
import { decodeRecord, FORMAT } from '../sync/formats.ts';
import { findPackage, type Package, pullPackage, readWitFiles, sourceFor } from './wit-sources.ts';
import { declaredPackages, referencedPackages } from './wit-text.ts';
import { builtInPackage, WORLDS_WIT } from './worlds.ts';

const LOCK_FILE = 'makiatto.lock';

interface Lock {
  format: typeof FORMAT;
  packages: Record<string, { source: string; digest: string }>;
}

export interface FetchOptions {
  /** An absolute path. */
  out: string;
  /** The folder of `makiatto.toml`, which also holds the lock. */
  base: string;
  sources: WitSource[];
  update: boolean;
}

const folderOf = (id: string): string => id.replace(/[:@]/g, '-');

function unresolved(id: string): string {
  const namespace = id.split(':')[0];
  const entry = `[[registry.pull.sources]]\ntarget = "${namespace}"\nsource = "oci://registry.example/${namespace}"  # or "file://./a/folder"`;
  return `cannot find the WIT package ${id}. Say where it is, in makiatto.toml:\n\n${entry}\n`;
}

function writePackage(place: string, found: Package): void {
  for (const old of [place, `${place}.wasm`]) rmSync(old, { recursive: true, force: true });
  mkdirSync(Array.isArray(found) ? place : dirname(place), { recursive: true });
  if (!Array.isArray(found)) writeFileSync(`${place}.wasm`, found);
  else
    for (const [at, text] of found.entries())
      writeFileSync(join(place, at === 0 ? 'package.wit' : `package-${at + 1}.wit`), text);
}

/** Writes our worlds, or leaves the user's own alone, and puts every package that they need in `deps`. */
export async function fetchWit({
  out,
  base,
  sources,
  update,
}: FetchOptions): Promise<{ ownWorld: boolean; packages: string[] }> {
  const [deps, lockFile] = [join(out, 'deps'), join(base, LOCK_FILE)];
  const present = existsSync(out) ? readWitFiles(out) : new Map<string, string | Buffer>();
  const roots = [...present].flatMap(([file, text]) => (dirname(file) === out && typeof text === 'string' ? text : []));
  const ownWorld = roots.some((text) => text !== WORLDS_WIT);
  const locked = existsSync(lockFile)
    ? decodeRecord<Lock>(Buffer.from(decodeText(readFileSync(lockFile))), LOCK_FILE).packages
    : {};
  const lock: Lock = { format: FORMAT, packages: { ...locked } };
  const toWrite = new Map<string, Package>();
  const problems: string[] = [];

  const resolve = async (id: string): Promise<Package> => {
    // What the user has put in `deps` under another name is theirs.
    const theirs = new Map(
      [...present].filter(
        ([file]) =>
          file.startsWith(deps + sep) &&
          ![dirname(file), file.replace(/\.wasm$/, '')].includes(join(deps, folderOf(id))),
      ),
    );
    const placed = findPackage(theirs, id);
    if (placed) return placed;
    const source = sourceFor(sources, id);
    const builtIn = builtInPackage(id);
    if (builtIn || !source) {
      const texts = builtIn ? [builtIn] : findPackage(present, id);
      if (!texts) throw new UserError(unresolved(id));
      if (builtIn) toWrite.set(id, texts);
      return texts;
    }
    const expected = !update && locked[id]?.source === source.source ? locked[id].digest : undefined;
    const { found, digest } = await pullPackage(source, id, base, expected);
    if (expected && digest !== expected)
      throw new UserError(`${id} has changed since it was locked in ${LOCK_FILE}. To take it, add --update.`);
    lock.packages[id] = { source: source.source, digest };
    toWrite.set(id, found);
    return found;
  };

  const declared = new Set(roots.flatMap(declaredPackages));
  const wanted = new Set(ownWorld ? roots.flatMap(referencedPackages) : witPackages().map(({ id }) => id));
  for (const id of wanted) {
    if (wanted.size > MAX_WIT_PACKAGES) throw new UserError(`the world needs more than ${MAX_WIT_PACKAGES} packages.`);
    try {
      const found = declared.has(id) ? [] : await resolve(id);
      const texts = Array.isArray(found) ? found : [];
      for (const inner of texts.flatMap(declaredPackages)) declared.add(inner);
      for (const next of texts.flatMap(referencedPackages)) wanted.add(next);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      problems.push(error.message);
    }
  }
  if (problems.length > 0) throw new UserError(problems.join('\n'));

  mkdirSync(out, { recursive: true });
  if (roots.length === 0) writeFileSync(join(out, 'worlds.wit'), WORLDS_WIT);
  for (const [id, found] of toWrite) writePackage(join(deps, folderOf(id)), found);
  if (Object.keys(lock.packages).length > 0) writeFileSync(lockFile, `${JSON.stringify(lock, undefined, 2)}\n`);
  return { ownWorld, packages: [...toWrite.keys()] };
}
