import { isUtf8 } from 'node:buffer';
import { existsSync, realpathSync } from 'node:fs';
import { basename } from 'node:path';
import { UserError } from '../../config/errors.ts';
import { loadProject } from '../../config/load.ts';
import { componentsOf } from '../../config/project.ts';
import { WORLD_FACTS } from '../../config/worlds.ts';
import type { GuestLine } from '../../executor/capabilities/logging/guest-log.ts';
import { printable } from '../../telemetry/log.ts';
import { type ComponentOptions, GuestFailed, loadComponent } from '../../toolchain/invoke.ts';
import type { PretendedEvent, Sent } from '../../toolchain/pretend.ts';
import type { Flags } from '../flags.ts';
import { readInput } from '../input.ts';
import { size } from '../output.ts';

interface InvokeFlags extends Flags {
  method?: string;
  path?: string;
  header?: string[];
  body?: string;
  file?: string;
  env?: string[];
  cron?: string | true;
  queue?: string;
  socket?: 'open' | 'message' | 'close';
}

function pairsOf(flag: string, texts: string[] | undefined, mark: string): [string, string][] {
  return (texts ?? []).map((text) => {
    const at = text.indexOf(mark);
    if (at < 1) throw new UserError(`${flag} takes a name, "${mark}" and a value.`);
    return [text.slice(0, at), text.slice(at + 1)];
  });
}

/** A component that the project declares runs with its settings and its domain's files. */
function fromProject(config: string, file: string): ComponentOptions & { route?: string; cron?: string } {
  if (!existsSync(config) || !existsSync(file)) return {};
  const isIt = (it: { file: string }): boolean => existsSync(it.file) && realpathSync(it.file) === realpathSync(file);
  if (!loadProject(config, { built: false }).domains.flatMap(componentsOf).some(isIt)) return {};
  const domain = loadProject(config).domains.find((it) => componentsOf(it).some(isIt));
  const declared = domain && componentsOf(domain).find(isIt);
  const route = domain?.functions.find(isIt)?.settings.route.replace(/\*$/, '') || undefined;
  const cron = domain?.events?.schedules.find((it) => it.function === declared?.settings.path)?.cron;
  const env = Object.fromEntries(declared?.env ?? []);
  return { ...declared?.settings, env, root: domain?.files, queues: domain?.events?.queues ?? [], route, cron };
}

function eventOf({ cron, queue, socket }: InvokeFlags, usualCron = '* * * * *'): PretendedEvent | undefined {
  if (cron !== undefined) return { cron: cron === true ? usualCron : cron };
  return queue === undefined ? socket && { socket } : { queue };
}

function describeSent(sent: Sent): string {
  const bytes = sent.do === 'queue' ? sent.body : 'bytes' in sent ? sent.bytes : undefined;
  const content = bytes && (isUtf8(bytes) ? Buffer.from(bytes).toString() : `(${size(bytes.length)})`);
  const what = sent.do === 'queue' ? sent.queue : 'topic' in sent ? sent.topic : sent.do === 'close' ? sent.code : '';
  return printable([`[${sent.do}]`, what, content].filter(Boolean).join(' '));
}

function printLogs(logs: GuestLine[]): void {
  for (const { source, text } of logs) console.error(`[${source}] ${printable(text)}`);
}

export async function invokeOnce(file: string, flags: InvokeFlags): Promise<void> {
  const headers = pairsOf('--header', flags.header, ':').map(([name, value]): [string, string] => [name, value.trim()]);
  const body = flags.file === undefined ? flags.body : await readInput(flags.file);
  const declared = fromProject(flags.config, file);
  const component = await loadComponent(file, {
    ...declared,
    env: { ...declared.env, ...Object.fromEntries(pairsOf('--env', flags.env, '=')) },
    node: { name: flags.node, latitude: flags.latitude, longitude: flags.longitude },
    allowNet: flags.allowNet,
    dataDir: flags.dataDir,
  });
  const usualPath =
    WORLD_FACTS[component.world].role === 'transform' ? `/${basename(flags.file ?? 'index.html')}` : declared.route;
  try {
    const event = eventOf(flags, declared.cron);
    const result = await component.invoke({
      method: flags.method,
      path: flags.path ?? usualPath,
      headers,
      body,
      event,
    });
    printLogs(result.logs);
    for (const sent of result.sent) console.error(describeSent(sent));
    const lines = [`status ${result.status}`, ...result.headers.map(([name, value]) => printable(`${name}: ${value}`))];
    console.error(
      [...lines, `time ${result.timeMs.toFixed(1)} ms, peak memory ${size(result.peakMemoryBytes)}`].join('\n'),
    );
    process.stdout.write(result.body);
  } catch (error) {
    if (!(error instanceof GuestFailed)) throw error;
    printLogs(error.logs);
    throw new UserError([error.message, ...error.frames.map((frame) => `    at ${frame}`)].join('\n'));
  }
}
