import { inZone, Timetable } from '../../config/cron.ts';
import { defaultDataDir } from '../../config/files.ts';
import { loadProject } from '../../config/load.ts';
import type { CronTrigger, Declared, QueueTrigger } from '../../config/project.ts';
import { createInspector } from '../../executor/engine/inspect.ts';
import { type Draft, draftProject } from '../../sync/draft.ts';
import type { Flags } from '../flags.ts';
import { count, print, size, tablesOf, warn, withProgress } from '../output.ts';

const SHOWN_RUNS = 3;

interface Checked {
  domain: string;
  files: number;
  /** A transform's route is its glob. */
  routes: { route: string; component: string; world: string; imports: string[]; size: number; startBytes: number }[];
  schedules: (CronTrigger & { next: string[] })[];
  queues: QueueTrigger[];
}

function withNextRuns(trigger: CronTrigger): Checked['schedules'][number] {
  const timetable = new Timetable(trigger.cron, trigger.timezone);
  const times = [timetable.next(Date.now())];
  while (times.length < SHOWN_RUNS) times.push(timetable.next(times.at(-1) as number));
  return { ...trigger, next: times.map((time) => inZone(time, trigger.timezone)) };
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
  const { schedules = [], consumers = [] } = domain.events ?? {};
  return {
    domain: domain.name,
    files: files.length,
    routes,
    schedules: schedules.map(withNextRuns),
    queues: consumers,
  };
}

function format({ domain, files, routes, schedules, queues }: Checked): string {
  const packages = (imports: string[]): string => [...new Set(imports.map((name) => name.split('/')[0]))].join(' ');
  const rows = routes.map((it) => [
    it.route || '(none)',
    it.component,
    it.world,
    size(it.size),
    size(it.startBytes),
    packages(it.imports),
  ]);
  const tables = [
    [['ROUTE', 'COMPONENT', 'WORLD', 'SIZE', 'MEMORY', 'IMPORTS'], ...rows],
    [
      ['SCHEDULE', 'FUNCTION', 'NEXT RUNS'],
      ...schedules.map((it) => [it.cron, it.function.slice(1), it.next.join('  ')]),
    ],
    [
      ['QUEUE', 'FUNCTION', 'ATTEMPTS', 'CONCURRENCY'],
      ...queues.map((it) => [it.queue, it.function.slice(1), String(it.maxAttempts), String(it.concurrency)]),
    ],
  ];
  return `${domain}: ${count(files, 'file')}\n${tablesOf(tables)}`.trimEnd();
}

export async function check({ config, json, dataDir = defaultDataDir() }: Flags): Promise<void> {
  const project = loadProject(config, { exclude: [dataDir] });
  warn(project.warnings);
  const drafts = await withProgress((progress) => draftProject(project, createInspector(dataDir), progress));
  print(json, drafts.map(summarise), (domains) => domains.map(format).join('\n\n'));
}
