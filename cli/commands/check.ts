import { defaultDataDir } from '../../config/files.ts';
import { loadProject } from '../../config/load.ts';
import type { Declared } from '../../config/project.ts';
import { createInspector } from '../../executor/engine/inspect.ts';
import { type Draft, draftProject } from '../../sync/draft.ts';
import type { Flags } from '../flags.ts';
import { count, print, size, table, warn, withProgress } from '../output.ts';

interface Checked {
  domain: string;
  files: number;
  /** A transform's route is its glob. */
  routes: { route: string; component: string; world: string; imports: string[]; size: number; startBytes: number }[];
}

function summarise({ domain, files, components }: Draft): Checked {
  const describe = (it: Declared, route: string): Checked['routes'] => {
    const found = components.get(it);
    return found ? [{ route, component: it.settings.path.slice(1), ...found }] : [];
  };
  const routes = [
    ...domain.functions.flatMap((it) => describe(it, it.settings.route)),
    ...domain.transforms.flatMap((it) => describe(it, it.settings.files)),
  ];
  return { domain: domain.name, files: files.length, routes };
}

function format({ domain, files, routes }: Checked): string {
  const packages = (imports: string[]): string => [...new Set(imports.map((name) => name.split('/')[0]))].join(' ');
  const rows = routes.map((it) => [
    it.route,
    it.component,
    it.world,
    size(it.size),
    size(it.startBytes),
    packages(it.imports),
  ]);
  const head = `${domain}: ${count(files, 'file')}`;
  return rows.length > 0
    ? `${head}\n${table([['ROUTE', 'COMPONENT', 'WORLD', 'SIZE', 'MEMORY', 'IMPORTS'], ...rows])}`
    : head;
}

export async function check({ config, json, dataDir = defaultDataDir() }: Flags): Promise<void> {
  const project = loadProject(config, { exclude: [dataDir] });
  warn(project.warnings);
  const drafts = await withProgress((progress) => draftProject(project, createInspector(dataDir), progress));
  print(json, drafts.map(summarise), (domains) => domains.map(format).join('\n\n'));
}
