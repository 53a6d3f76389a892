import type { Host } from '../sandbox/host.ts';
import { cli } from './cli/index.ts';
import { clocks } from './clocks/index.ts';
import { config } from './config/index.ts';
import { filesystem } from './filesystem/index.ts';
import { http } from './http/index.ts';
import { io } from './io/index.ts';
import { keyvalue } from './keyvalue/index.ts';
import { logging } from './logging/index.ts';
import { random } from './random/index.ts';
import { sockets } from './sockets/index.ts';

const CAPABILITIES = [io, clocks, random, cli, filesystem, sockets, http, keyvalue, config, logging];

/** All that a guest may import. */
export const HOST: Host = new Map(CAPABILITIES.flatMap((capability) => Object.entries(capability)));
