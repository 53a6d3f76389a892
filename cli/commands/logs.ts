import { subscribeJson } from '../../bus/control.ts';
import { SUBJECT } from '../../bus/subjects.ts';
import { untilStopped } from '../../supervisor/signals.ts';
import { formatRecord, type LogRecord, printable } from '../../telemetry/log.ts';
import { inCluster } from '../connection.ts';
import type { Flags } from '../flags.ts';

const LEVELS = ['debug', 'info', 'warn', 'error'];

interface Filters {
  domain?: string;
  component?: string;
  fromNode?: string;
  request?: string;
  grep?: string;
  level?: string;
}

function passes(record: LogRecord, { component, fromNode, request, grep = '', level = 'debug' }: Filters): boolean {
  const bare = (path = ''): string => path.replace(/^\.?\/|\.wasm$/g, '');
  return (
    (component === undefined || bare(component) === bare(record.component)) &&
    (fromNode === undefined || fromNode === record.node) &&
    (request === undefined || request === record.requestId) &&
    record.msg.includes(grep) &&
    LEVELS.indexOf(record.level) >= LEVELS.indexOf(level)
  );
}

export function logs(flags: Flags & Filters): Promise<void> {
  return inCluster(flags, async (connection) => {
    subscribeJson<LogRecord>(connection, SUBJECT.logs(flags.domain), (record) => {
      if (passes(record, flags))
        console.log(flags.json ? JSON.stringify(record) : `${printable(record.node ?? '')} ${formatRecord(record)}`);
    });
    await connection.flush();
    console.error('ready: following the logs. Ctrl-C stops.');
    await Promise.race([untilStopped(), new Promise((closed) => process.stdout.on('error', closed))]);
  });
}
