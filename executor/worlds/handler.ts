import { asText, headerValue } from '../../bus/headers.ts';
import { WORLD_FACTS } from '../../config/worlds.ts';
import { GuestLog } from '../capabilities/logging/guest-log.ts';
import { checkHead, flatten } from './head.ts';
import type { GuestRequest, World } from './world.ts';

interface HandlerResponse {
  status: number;
  headers: [string, string][];
  body: Uint8Array | undefined;
}

function toRecord({ method, target, headers, body }: GuestRequest): object {
  const mark = target.indexOf('?');
  const pairs: [string, string][] = [];
  for (let at = 0; at < headers.length; at += 2) pairs.push([headers[at], asText(headers[at + 1])]);
  const bytes = body.bytes();
  return {
    method: method.toLowerCase(),
    path: mark < 0 ? target : target.slice(0, mark),
    query: mark < 0 ? undefined : target.slice(mark + 1),
    headers: pairs,
    body: bytes?.length ? bytes : undefined,
  };
}

/** `makiatto:http`: a whole request goes in, and a whole response comes out. */
export const handler: World = {
  ...WORLD_FACTS.handler,
  async run({ pool, node }, call, request, responder) {
    const response = (await pool.run(call, [node, toRecord(request)])) as HandlerResponse;
    const headers = flatten(response.headers);
    checkHead(response.status, headers);
    const [promised, length] = [headerValue(headers, 'content-length'), response.body?.length ?? 0];
    const describesAbsentBody = length === 0 && (request.method === 'HEAD' || response.status === 304);
    if (promised !== undefined && Number(promised) !== length && !describesAbsentBody)
      call.state(GuestLog).warnOnce(`its response has content-length ${promised}, but its body has ${length} bytes`);
    responder.whole(response.status, headers, response.body);
  },
};
