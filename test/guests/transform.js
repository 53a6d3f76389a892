// Runs the script in its SCRIPT setting.
import * as config from 'wasi:config/store@0.2.0-draft';
import { runScript } from './wasi.js';

export const transformer = {
  transform(node, file, content) {
    const result = runScript(config.get('SCRIPT'), { node, file, content, config });
    return result && { mimeType: undefined, headers: [], ...result };
  },
};
