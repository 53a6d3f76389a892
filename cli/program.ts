import { Argument, Command, CommanderError, Option } from 'commander';
import { messageOf, UserError } from '../config/errors.ts';
import { MAX_DELAY_MS } from '../config/limits.ts';
import { VERSION } from '../config/package.ts';
import { addFlags, domainName, type Group, numberFrom } from './flags.ts';
import { safeLines } from './output.ts';

const NODE: Group[] = ['data', 'nats', 'place', 'operation', 'drain'];
const CLUSTER: Group[] = ['project', 'data', 'nats'];

// biome-ignore lint/suspicious/noExplicitAny: each command declares its own arguments and flags
type Action = (...values: any[]) => Promise<void> | void;

/** A command's code is loaded only when it runs, so that `maki --help` is quick. */
function lazily<Module extends Record<Name, Action>, Name extends string>(
  load: () => Promise<Module>,
  name: Name,
): Action {
  return async (...values) => (await load())[name](...values);
}

const repeated = (value: string, previous: string[] = []): string[] => [...previous, value];
const domainOption = (help: string): Option => new Option('--domain <name>', help).argParser(domainName);

/** Adds a command that talks to the cluster. */
function add(parent: Command, usage: string, description: string, more: Group[] = []): Command {
  return addFlags(parent.command(usage).description(description), [...CLUSTER, 'json', ...more], true);
}

function addRunning(maki: Command): void {
  const serving = () => import('./commands/serve.ts');
  addFlags(
    maki.command('dev').description('build, serve and sync a project on loopback, and again on every change'),
    ['project', ...NODE, 'store', 'gateway', 'executor', 'network', 'inlet'],
    true,
  ).action(lazily(() => import('./commands/dev.ts'), 'dev'));
  addFlags(
    maki.command('serve').description('run a node: gateways, executors and, without --nats, a NATS server'),
    [...NODE, 'store', 'gateway', 'executor', 'network', 'inlet'],
    true,
  ).action(lazily(serving, 'serve'));
  addFlags(maki.command('gateway').description('run gateways alone'), [...NODE, 'gateway'], true).action(
    lazily(serving, 'gateway'),
  );
  addFlags(
    maki.command('executor').description('run executors alone'),
    [...NODE, 'executor', 'network', 'inlet'],
    true,
  ).action(lazily(serving, 'executor'));
  addFlags(
    maki
      .command('reload')
      .description("replace a running node's gateways and executors with this version, refusing no request"),
    ['data', 'drain', 'json'],
    true,
  ).action(lazily(() => import('./commands/reload.ts'), 'reload'));
}

function addOperating(maki: Command): void {
  const backups = () => import('./commands/backup.ts');
  add(maki, 'backup <file>', 'write all that is stored to one file, while the cluster serves').action(
    lazily(backups, 'backup'),
  );
  add(maki, 'restore <file>', 'put a backup into a node or a cluster', ['replicas'])
    .option('--overwrite', 'replace all that is stored there')
    .addOption(new Option('--check', 'only verify the file').conflicts('overwrite'))
    .action(lazily(backups, 'restoreBackup'));

  const cluster = maki.command('cluster').description('make and change a cluster');
  const files = () => import('./commands/cluster-files.ts');
  const writing = (usage: string, description: string): Command =>
    addFlags(cluster.command(usage).description(description), ['json']).option(
      '--dir <dir>',
      "the folder of the members' files",
      'cluster',
    );
  const joining = (usage: string, description: string): Command =>
    writing(usage, description)
      .option('--core <name=host[:port]>', 'a machine that stores data, and its address; repeatable', repeated)
      .option('--edge <name>', 'a machine that only serves; repeatable', repeated)
      .option('--deployer <name>', 'a laptop or CI that syncs; repeatable', repeated)
      .option('--operator <name>', 'one that may also back up and restore; repeatable', repeated);
  joining('init', 'write a file for each member of a new cluster, which needs three cores').action(
    lazily(files, 'init'),
  );
  joining('add', 'write the files of more members').action(lazily(files, 'add'));
  writing('remove <name>', "revoke a member's credentials").action(lazily(files, 'remove'));
  const peers = () => import('./commands/cluster-peers.ts');
  add(cluster, 'forget <node>', 'stop missing a node that is gone for good').action(lazily(peers, 'forget'));
  add(cluster, 'remove-peer <server>', "give a dead NATS server's copies to the others").action(
    lazily(peers, 'removePeer'),
  );
}

function addDeploying(maki: Command): void {
  add(maki, 'sync', 'check the project, upload what is new, and switch each domain', ['replicas'])
    .option('--dry-run', 'say what would change, and change nothing')
    .option('--require-all', 'fail if a known node is missing or behind')
    .action(lazily(() => import('./commands/sync.ts'), 'sync'));
  add(maki, 'releases', "list each domain's releases")
    .addOption(domainOption('only this domain'))
    .action(lazily(() => import('./commands/releases.ts'), 'releases'));
  add(maki, 'rollback [release]', 'serve an earlier release; by default the one before')
    .addOption(domainOption('needed if there are several'))
    .action(lazily(() => import('./commands/rollback.ts'), 'rollback'));
  add(maki.command('domain').description('manage domains'), 'remove <name>', 'stop serving a domain')
    .option('--delete-data', 'also delete its key-value data and its queues, for good')
    .action(lazily(() => import('./commands/domain.ts'), 'remove'));
  add(maki, 'gc', 'remove old releases and the blobs that only they need')
    .option('--keep <n>', 'releases to keep of each domain, besides the live one', numberFrom(0, 1_000), 5)
    .action(lazily(() => import('./commands/gc.ts'), 'gc'));
  add(maki, 'purge [domain]', 'empty the caches of one domain, or of all').action(
    lazily(() => import('./commands/purge.ts'), 'purge'),
  );
  const cert = maki.command('cert').description('manage certificates');
  const certificates = () => import('./commands/cert.ts');
  add(cert, 'add <chain> <key>', 'store a certificate for the names that it covers', ['replicas']).action(
    lazily(certificates, 'add'),
  );
  add(cert, 'list', 'list the stored certificates').action(lazily(certificates, 'list'));
  add(cert, 'remove <name>', 'remove the certificate of a name').action(lazily(certificates, 'remove'));
  add(maki, 'status', 'show the nodes and what they serve').action(
    lazily(() => import('./commands/status.ts'), 'status'),
  );
  add(maki, 'logs', "follow guests' output and errors from the whole cluster")
    .addOption(domainOption('only this domain'))
    .option('--component <path>', 'only this function or transform')
    .option('--from-node <name>', 'only this node')
    .option('--request <id>', 'only this request')
    .option('--grep <text>', 'only lines that hold this text')
    .addOption(new Option('--level <level>', 'only this level and above').choices(['debug', 'info', 'warn', 'error']))
    .action(lazily(() => import('./commands/logs.ts'), 'logs'));
}

function addQueues(maki: Command): void {
  const commands = () => import('./commands/queues.ts');
  const inDomain = (parent: Command, usage: string, description: string): Command =>
    add(parent, usage, description).addOption(domainOption("default: the project's, or the only one"));
  inDomain(maki, 'send <queue>', 'add a message to a queue, and return once it is stored')
    .addOption(new Option('--body <text>', 'the message').conflicts('file'))
    .option('--file <file>', 'the same, from a file; - is the standard input')
    .option('--content-type <type>', 'its content-type')
    .option('--id <id>', 'leave it out if the queue took one with this id in the last two minutes')
    .option('--delay-ms <n>', 'hold it back this long', numberFrom(0, MAX_DELAY_MS))
    .action(lazily(commands, 'send'));
  const queues = inDomain(maki, 'queues', 'show the queues and the schedules').action(lazily(commands, 'list'));
  // Commander gives the flags to `queues` itself, wherever they stand.
  const ofQueue = (usage: string, description: string, name: 'dead' | 'retry' | 'purge'): Command =>
    queues
      .command(usage)
      .description(description)
      .configureHelp({ showGlobalOptions: true })
      .action((queue, _flags, command) => lazily(commands, name)(queue, command.optsWithGlobals()));
  ofQueue('dead <name>', "show a queue's dead letters", 'dead').option(
    '--limit <n>',
    'how many',
    numberFrom(1, 1_000),
    20,
  );
  ofQueue('retry <name>', 'send its dead letters again', 'retry');
  ofQueue('purge <name>', 'delete its messages and dead letters, for good', 'purge').option(
    '--dead',
    'only the dead letters',
  );
}

function addAuthoring(maki: Command): void {
  maki
    .command('new')
    .description('make a project')
    .addArgument(new Argument('<dir>', 'a folder that is new or empty'))
    .addOption(
      new Option('--lang <language>', "the guest's language")
        .choices(['ts', 'js', 'python', 'go', 'rust'])
        .default('ts'),
    )
    .addOption(new Option('--kind <kind>', 'what the guest is').choices(['handler', 'transform']).default('handler'))
    .action(lazily(() => import('./commands/new.ts'), 'create'));
  addFlags(maki.command('init').description('write makiatto.toml for an existing folder'), ['project', 'json'])
    .option('--domain <name>', "default: that of wrangler's routes, or example.com")
    .action(lazily(() => import('./commands/init.ts'), 'init'));
  addFlags(maki.command('build').description('build each component that has main or a build command'), ['project'])
    .option('--force', 'also build what has not changed')
    .action(lazily(() => import('./commands/build.ts'), 'build'));
  addFlags(maki.command('check').description('validate the project, and list its routes and triggers'), [
    'project',
    'data',
    'json',
  ]).action(lazily(() => import('./commands/check.ts'), 'check'));
  addFlags(maki.command('invoke <component>').description('run a handler or transform once, with no server'), [
    'project',
    'data',
    'place',
    'network',
  ])
    .option('--method <method>', 'default: GET, or POST with a body')
    .option('--path <path>', 'with a query, if any')
    .option('--header <name:value>', 'repeatable', repeated)
    .addOption(new Option('--body <text>', "the request's body, or a transform's input").conflicts('file'))
    .option('--file <file>', 'the same, from a file')
    .option('--env <name=value>', 'repeatable', repeated)
    .addOption(
      new Option('--cron [expression]', "pretend a tick; default: the function's first schedule").conflicts([
        'queue',
        'socket',
        'method',
      ]),
    )
    .addOption(new Option('--queue <name>', 'pretend a message of this queue').conflicts(['socket', 'method']))
    .addOption(
      new Option('--socket <event>', 'pretend an event of a WebSocket')
        .choices(['open', 'message', 'close'])
        .conflicts('method'),
    )
    .action(lazily(() => import('./commands/invoke.ts'), 'invokeOnce'));
  maki
    .command('componentize <source>')
    .description('make a component from JavaScript, TypeScript, Python or a wasip1 core module')
    .requiredOption('-o, --out <file>', 'the .wasm file to write')
    .option('--world <world>', 'http, transform, wasi-http, or a world of --wit', 'http')
    .option('--wit <dir>', 'your own WIT')
    .addOption(
      new Option('--engine <engine>', 'the JavaScript engine inside it')
        .choices(['starlingmonkey', 'quickjs'])
        .default('starlingmonkey'),
    )
    .action(lazily(() => import('./commands/componentize.ts'), 'componentizeOnce'));
  addFlags(
    maki
      .command('wasm')
      .description('work with WIT')
      .command('fetch')
      .description('write the WIT that guests are built against'),
    ['project'],
  )
    .option('-o, --out <dir>', 'where to write it', 'wit')
    .option('--update', 'take changed packages, and lock them anew')
    .action(lazily(() => import('./commands/wasm.ts'), 'fetchWit'));
}

/** Errors from NATS and from the system say enough. Only our own faults need a stack. */
function describe(error: unknown): string {
  const ours =
    error instanceof TypeError ||
    error instanceof ReferenceError ||
    error instanceof RangeError ||
    error instanceof SyntaxError;
  if (ours) return error.stack ?? error.message;
  const fromNats =
    !(error instanceof UserError) &&
    /Timeout|Request|JetStream|Permission|Connection/.test((error as Error)?.name ?? '');
  return fromNats ? `NATS did not carry out a request: ${messageOf(error)}` : messageOf(error);
}

export async function main(): Promise<never> {
  const maki = new Command('maki')
    .description('A self-hosted edge runtime for static files and WebAssembly components')
    .version(VERSION)
    .showHelpAfterError('Add --help to see the usage.')
    .exitOverride();
  for (const addGroup of [addRunning, addDeploying, addQueues, addOperating, addAuthoring]) addGroup(maki);
  try {
    await maki.parseAsync();
  } catch (error) {
    if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
    else {
      console.error(`error: ${safeLines(describe(error))}`);
      process.exitCode = 1;
    }
  }
  await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
  process.exit();
}
