/** A world is the contract of a component: what it exports, and so how it is called. */
export interface WorldFacts {
  /** Whether a project lists it under `functions` or under `transforms`. */
  role: 'function' | 'transform';
  /** The exported interface, by its family, and the function in it. */
  entry: { family: string; name: string };
  /** Whether the guest starts before its request's body is complete. */
  streams: boolean;
  /** Whether the guest finds the node's context in its environment. The others get it as an argument. */
  nodeInEnvironment: boolean;
  /** Takes a method in upper case. */
  accepts(method: string): boolean;
}

/** The cases of `makiatto:http`'s method. */
const HANDLER_METHODS = new Set(['GET', 'POST', 'PUT', 'DELETE', 'PATCH', 'HEAD', 'OPTIONS']);

/** By the names that manifests store. A component that fits several belongs to the first. */
export const WORLD_FACTS: Record<WorldName, WorldFacts> = {
  handler: {
    role: 'function',
    entry: { family: 'makiatto:http/handler@0.1', name: 'handle-request' },
    streams: false,
    nodeInEnvironment: false,
    accepts: (method) => HANDLER_METHODS.has(method),
  },
  'wasi-http': {
    role: 'function',
    entry: { family: 'wasi:http/incoming-handler@0.2', name: 'handle' },
    streams: true,
    nodeInEnvironment: true,
    accepts: () => true,
  },
  transform: {
    role: 'transform',
    entry: { family: 'makiatto:transform/transformer@0.1', name: 'transform' },
    streams: false,
    nodeInEnvironment: false,
    accepts: () => true,
  },
};

export type WorldName = 'handler' | 'wasi-http' | 'transform';
