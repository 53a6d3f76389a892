import type { NodeContext } from '../../../config/settings.ts';
import type { WorldFacts } from '../../../config/worlds.ts';
import { Failure } from '../../sandbox/failure.ts';
import type { Capability } from '../capability.ts';
import { type GuestCall, Resource } from '../guest-call.ts';
import { InputStream, OutputStream } from '../io/streams.ts';
import { GuestLog } from '../logging/guest-log.ts';

export class Terminal extends Resource {}

function exitWithCode(_call: GuestCall, code: number): never {
  throw new Failure('exit', `it exited with code ${code}`);
}

const none = (): undefined => undefined;

/** The component's own env, and the node's context if its world has no other way to tell it. */
function provideVariables({ node }: { node: NodeContext }) {
  const context = Object.entries(node).map(([name, value]): [string, string] => [
    `MAKI_NODE_${name.toUpperCase()}`,
    String(value),
  ]);
  return ({ env, world }: { env: [string, string][]; world: WorldFacts }): [string, string][] =>
    world.nodeInEnvironment ? [...new Map([...env, ...context])] : env;
}

export const cli = {
  providers: [provideVariables],
  interfaces: {
    'wasi:cli/environment@0.2': {
      functions: {
        getEnvironment: (call) => call.granted(provideVariables),
        getArguments: () => [],
        initialCwd: () => '/',
      },
    },
    'wasi:cli/exit@0.2': {
      functions: {
        exit: (call, status) => exitWithCode(call, status.tag === 'ok' ? 0 : 1),
        exitWithCode,
      },
    },
    'wasi:cli/stdin@0.2': {
      functions: { getStdin: (call) => new InputStream(call, { isReady: () => true, read: () => 'closed' }) },
    },
    'wasi:cli/stdout@0.2': {
      functions: { getStdout: (call) => new OutputStream(call, call.state(GuestLog).sink('stdout')) },
    },
    'wasi:cli/stderr@0.2': {
      functions: { getStderr: (call) => new OutputStream(call, call.state(GuestLog).sink('stderr')) },
    },
    'wasi:cli/terminal-input@0.2': { resources: { TerminalInput: Terminal } },
    'wasi:cli/terminal-output@0.2': { resources: { TerminalOutput: Terminal } },
    'wasi:cli/terminal-stdin@0.2': { functions: { getTerminalStdin: none } },
    'wasi:cli/terminal-stdout@0.2': { functions: { getTerminalStdout: none } },
    'wasi:cli/terminal-stderr@0.2': { functions: { getTerminalStderr: none } },
  },
} satisfies Capability;
