import type { WorldName } from '../../config/worlds.ts';
import { handler } from './handler.ts';
import { transform } from './transform.ts';
import { wasiHttp } from './wasi-http.ts';
import type { World } from './world.ts';

export const WORLDS: Record<WorldName, World> = { handler, 'wasi-http': wasiHttp, transform };
