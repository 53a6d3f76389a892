import { fetching } from './fetching.js';
import { nodeModules } from './node-modules.js';
import { platform } from './platform.js';
import { signing } from './signing.js';

export const cases = { ...platform, ...fetching, ...nodeModules, ...signing };
