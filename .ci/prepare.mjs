// Builds the package before npm packs it. Plain JavaScript, as it runs on the user's Node, which may be 20.
import { execFileSync } from 'node:child_process';
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';

const { npm_execpath: npm, npm_config_global: isGlobal, npm_config_global_prefix: prefix } = process.env;
const env = { ...process.env, npm_config_global: 'false', npm_config_location: 'project' };
const run = (...args) => execFileSync(process.execPath, [npm, ...args], { env, stdio: ['ignore', 2, 2] });

// For a git URL, npm passes --global on to the install that should fetch the compiler. That install then fetches
// nothing, and links the clone into the global folder, where the link would outlive the clone.
if (!existsSync('node_modules/typescript')) {
  run('ci', '--include=dev', '--ignore-scripts', '--no-audit', '--no-fund', '--prefix', process.cwd());
}
const place = join(prefix ?? '', 'lib/node_modules/maki');
const isClone = isGlobal === 'true' && process.env._PACOTE_NO_PREPARE_;
if (isClone && lstatSync(place, { throwIfNoEntry: false })?.isSymbolicLink() && realpathSync(place) === process.cwd()) {
  unlinkSync(place);
  mkdirSync(place);
}
run('run', 'build');
