import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { loadProject } from '../../config/load.ts';
import { fetchWit as fetchInto } from '../../toolchain/wit-fetch.ts';
import type { Flags } from '../flags.ts';
import { count } from '../output.ts';

export async function fetchWit({
  config,
  out,
  update = false,
}: Flags & { out: string; update?: boolean }): Promise<void> {
  const sources =
    existsSync(config) || config !== 'makiatto.toml' ? loadProject(config, { built: false }).witSources : [];
  const { ownWorld, packages } = await fetchInto({
    out: resolve(out),
    base: dirname(resolve(config)),
    sources,
    update,
  });
  const what = ownWorld ? 'for your own world' : 'and the worlds http, transform and wasi-http';
  console.log(`Wrote ${count(packages.length, 'package')} ${what} to ${out}.`);
}
