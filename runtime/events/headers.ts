import { hostVariables } from '../environment.ts';
import type { WebRequest } from '../http/request.ts';

/** One of Maki's own headers. On another host a client could have set it, so there it counts as absent. */
export function trusted(request: WebRequest, name: string): string | undefined {
  const value = request.headers.get(name);
  return value !== null && 'MAKI_NODE_NAME' in hostVariables() ? value : undefined;
}

/** An attribute of CloudEvents. */
export const attribute = (request: WebRequest, name: string): string =>
  decodeURIComponent(request.headers.get(`ce-${name}`) ?? '');
