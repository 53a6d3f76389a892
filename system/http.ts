import type * as Http from 'node:http';

/** An `import` of this module also loads Node's `fetch` and HTTP/2, which cost a process several megabytes. */
export const http: typeof Http = process.getBuiltinModule('node:http');
