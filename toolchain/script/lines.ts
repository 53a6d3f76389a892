import { dirname, resolve } from 'node:path';
import { decodedMappings, TraceMap } from '@jridgewell/trace-mapping';
import type { OutputChunk } from 'rolldown';
import { isInside } from '../../config/files.ts';
import { modulePath } from '../../config/package.ts';
import type { LineRun, ScriptFacts } from '../../runtime/link.ts';

const OURS = -1;

/** The table by which a guest names the user's files in a stack trace. The program begins at `firstLine` of the script. */
export function lineTable({ map }: OutputChunk, base: string, firstLine: number): Pick<ScriptFacts, 'files' | 'lines'> {
  const runs: LineRun[] = [[0, OURS, 0]];
  const sources = map?.sources.map(String) ?? [];
  const isOurs = sources.map(
    (file) => /\0|\\0/.test(file) || isInside(dirname(modulePath('runtime/link')), resolve(base, file)),
  );
  const mappings = map ? decodedMappings(new TraceMap(map.toString())) : [];
  for (const [index, segments] of mappings.entries()) {
    const line = firstLine + index;
    for (const [at, [column, source, lineThere = 0]] of segments.entries()) {
      // Within a package's line, the start is near enough.
      if (source === undefined || (at > 0 && sources[source].includes('node_modules/'))) continue;
      const file = isOurs[source] ? OURS : source;
      const [lastLine, lastFile, lastThere] = runs.at(-1) as LineRun;
      if (file === lastFile && (file === OURS || lastThere + line - lastLine === lineThere + 1)) continue;
      runs.push(at === 0 ? [line, file, lineThere + 1] : [line, file, lineThere + 1, column]);
    }
  }
  runs.push([firstLine + mappings.length, OURS, 0]);
  const files = sources.map((file, index) => (isOurs[index] ? '' : file.replace(/^.*(?=node_modules\/)/, '')));
  return { files, lines: JSON.stringify(runs) };
}
