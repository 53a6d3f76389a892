import { Failure } from '../../sandbox/failure.ts';
import { type Capability, type GuestCall, Resource } from '../capability.ts';
import { InputStream, OutputStream } from '../io/streams.ts';
import { GuestLog } from '../logging/guest-log.ts';

class Terminal extends Resource {}

function exitWithCode(_call: GuestCall, code: number): never {
  throw new Failure('exit', `it exited with code ${code}`);
}

const none = (): undefined => undefined;

export const cli: Capability = {
  'wasi:cli/environment@0.2': {
    functions: { getEnvironment: (call) => call.grants.env, getArguments: () => [], initialCwd: () => '/' },
  },
  'wasi:cli/exit@0.2': {
    functions: {
      exit: (call, status: { tag: string }) => exitWithCode(call, status.tag === 'ok' ? 0 : 1),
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
};
