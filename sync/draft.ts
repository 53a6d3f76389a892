import { UserError } from '../config/errors.ts';
import { componentsOf, type Declared, type Domain, type Project } from '../config/project.ts';
import { WORLD_FACTS, type WorldFacts, type WorldName } from '../config/worlds.ts';
import { type ScannedFile, scanFiles } from './scan.ts';

export interface Inspection {
  world: WorldName;
  imports: string[];
  startBytes: number;
}

/** Throws a `UserError` whose message follows the component's name. */
export type Inspect = (component: Declared, file: ScannedFile) => Promise<Inspection>;

export type Progress = (step: string, done: number, total: number) => void;

/** A domain whose files are hashed and whose components can run. */
export interface Draft {
  domain: Domain;
  files: ScannedFile[];
  components: Map<Declared, Inspection & { size: number }>;
}

const LISTED_AS = {
  function: 'an HTTP handler. List it under [[domain.functions]]',
  transform: 'a transform. List it under [[domain.transforms]]',
};

function checkWorld(world: WorldName, listedAs: WorldFacts['role']): void {
  const { role } = WORLD_FACTS[world];
  if (role !== listedAs) throw new UserError(`is built for the wrong world: it is ${LISTED_AS[role]}`);
}

/** Does all checks that need no NATS. Throws one `UserError` with a line for each component that cannot run. */
export async function draftProject({ domains }: Project, inspect: Inspect, progress: Progress): Promise<Draft[]> {
  const fileCount = domains.reduce((sum, { files }) => sum + files.length, 0);
  const componentCount = domains.flatMap(componentsOf).length;
  const problems: string[] = [];
  const drafts: Draft[] = [];
  let [hashed, checked] = [0, 0];
  for (const domain of domains) {
    const files = await scanFiles(domain.files, () => progress('reading files', ++hashed, fileCount));
    const components: Draft['components'] = new Map();
    for (const component of componentsOf(domain)) {
      progress('checking components', checked++, componentCount);
      const file = files.find(({ path }) => path === component.settings.path) as ScannedFile;
      try {
        const inspection = await inspect(component, file);
        checkWorld(inspection.world, (domain.transforms as Declared[]).includes(component) ? 'transform' : 'function');
        components.set(component, { ...inspection, size: file.size });
      } catch (error) {
        if (!(error instanceof UserError)) throw error;
        problems.push(`${component.where}: ${file.path.slice(1)} ${error.message.replace(/\.$/, '')}.`);
      }
    }
    drafts.push({ domain, files, components });
  }
  if (problems.length > 0) throw new UserError(problems.join('\n'));
  return drafts;
}
