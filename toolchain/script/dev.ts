// Under `maki dev`, a script is not built into its component. A release gets the script, and an engine that runs it.
import { dirname, join } from 'node:path';
import { writeWhole } from '../../config/files.ts';
import { KIB } from '../../config/limits.ts';
import { componentsOf, type Declared, type Project } from '../../config/project.ts';
import { sha256 } from '../../sync/formats.ts';
import { naming } from '../build.ts';
import { assemble, type ScriptOptions } from './assemble.ts';
import { devEngineFor, SCRIPT_VARIABLE } from './dev-engine.ts';
import { scriptOf } from './recipe.ts';

/** What each call may use beyond its limits, for each kilobyte of the script that it must first read and run. */
const [MS_PER_KB, MB_PER_KB] = [4, 0.02];

export const runsFromScript = (project: Project, component: Declared): boolean =>
  scriptOf(project, component)?.engine === 'starlingmonkey';

/** Changes the project's files and env values to that end. Gives the files that the scripts were made from. */
export async function useScripts(
  project: Project,
  most: { maxTimeoutMs: number; maxMemoryMb: number },
  say: (text: string) => void,
): Promise<string[]> {
  // Of several functions with one file, only one need say how it is built.
  const builders = project.domains.flatMap(componentsOf).filter((it) => runsFromScript(project, it));
  const inputs: string[] = [];
  for (const builder of new Map(builders.map((it) => [it.file, it])).values()) {
    const script = await naming(builder, assemble(scriptOf(project, builder) as ScriptOptions));
    const name = `${sha256(Buffer.from(builder.file)).slice(0, 16)}.js`;
    // Gateways serve no dot-file.
    const own = { path: `/.maki/${name}`, file: join(dirname(project.file), '.maki', 'scripts', name) };
    await writeWhole(own.file, Buffer.from(script.text));
    const engineFile = await devEngineFor(script, say);
    const raised = (limit: number, perKb: number, top: number): number =>
      Math.max(limit, Math.min(top, limit + Math.ceil((perKb * script.text.length) / KIB)));
    for (const domain of project.domains) {
      for (const { settings, env } of componentsOf(domain).filter(({ file }) => file === builder.file)) {
        const engine = { path: settings.path, file: engineFile };
        const others = domain.files.filter(({ path }) => path !== own.path && path !== engine.path);
        domain.files = [...others, own, engine].sort((a, b) => (a.path < b.path ? -1 : 1));
        env.push([SCRIPT_VARIABLE, own.path]);
        settings.timeoutMs = raised(settings.timeoutMs, MS_PER_KB, most.maxTimeoutMs);
        settings.maxMemoryMb = raised(settings.maxMemoryMb, MB_PER_KB, most.maxMemoryMb);
      }
    }
    inputs.push(...script.inputs);
  }
  return inputs;
}
