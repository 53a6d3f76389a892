import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { jcoRoot, PACKAGE_ROOT } from './package.ts';

export const WASI_VERSION = '0.2.12';
const WASI_PACKAGES = ['io', 'clocks', 'random', 'filesystem', 'sockets', 'cli', 'http'];

export interface WitPackage {
  /** Such as `wasi:io@0.2.12`. */
  id: string;
  text: string;
}

/** Every WIT package that a guest may use: our two worlds, WASI as jco ships it, and the drafts. */
export function witPackages(): WitPackage[] {
  const jco = jcoRoot();
  const own = join(PACKAGE_ROOT, 'wit');
  const files = [
    ...WASI_PACKAGES.map((name) => join(jco, 'lib/wit/builtin', WASI_VERSION, `wasi-${name}`, 'package.wit')),
    ...readdirSync(own, { recursive: true, encoding: 'utf8' })
      .filter((name) => name.endsWith('.wit'))
      .sort()
      .map((name) => join(own, name)),
  ];
  return files.map((file) => {
    const text = readFileSync(file, 'utf8');
    return { id: /^package ([^;]+);/m.exec(text)?.[1] as string, text };
  });
}

/** One WIT document that holds a world with the given body, and all packages that it could name. */
export function witWithWorld(body: string): string {
  const nested = witPackages().map(({ text }) => `${text.replace(/^package ([^;]+);/m, 'package $1 {')}\n}`);
  return [`package maki:guest;\nworld guest {\n${body}\n}`, ...nested].join('\n');
}

/** Cuts a version down to what decides compatibility: `wasi:io/poll@0.2.6` gives `wasi:io/poll@0.2`. */
export function familyOf(name: string): string {
  return name.replace(/@(0\.[1-9]\d*)\.\d+$/, '@$1');
}
