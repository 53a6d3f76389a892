// A handler that returns what the script in the x-script header does.

import * as batch from 'wasi:keyvalue/batch@0.2.0-draft';
import * as store from 'wasi:keyvalue/store@0.2.0-draft';

export const handler = {
  handleRequest(_node, { headers }) {
    const script = decodeURIComponent(new Map(headers).get('x-script'));
    return new Function(`return ${script}`)()({ store, batch });
  },
};
