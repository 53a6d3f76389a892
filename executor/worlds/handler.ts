import type { NodeContext } from '../../config/settings.ts';
import type { GuestCall } from '../capabilities/capability.ts';
import type { Pool } from '../sandbox/pool.ts';
import { checkHead, flatten, type GuestRequest, type Responder } from './world.ts';

interface Response {
  status: number;
  headers: [string, string][];
  body: Uint8Array | undefined;
}

/** Runs a `makiatto:http` handler. */
export function runHandler(
  pool: Pool,
  call: GuestCall,
  node: NodeContext,
  request: GuestRequest,
  body: Uint8Array | undefined,
  reply: Responder,
): void {
  const { method, target, headers } = request;
  const mark = target.indexOf('?');
  const pairs: [string, string][] = [];
  for (let at = 0; at < headers.length; at += 2) pairs.push([headers[at], headers[at + 1]]);
  call.onEnd = (failure, result) => {
    if (failure) return reply.fail(failure);
    const response = result as Response;
    const list = flatten(response.headers);
    const invalid = checkHead(response.status, list);
    return invalid ? reply.fail(invalid) : reply.whole(response.status, list, response.body);
  };
  pool.run(call, [
    node,
    {
      method: method.toLowerCase(),
      path: mark < 0 ? target : target.slice(0, mark),
      query: mark < 0 ? undefined : target.slice(mark + 1),
      headers: pairs,
      body: body?.length ? body : undefined,
    },
  ]);
}
