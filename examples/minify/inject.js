import { get as setting } from 'wasi:config/store@0.2.0-draft';

// QuickJS has no TextEncoder.
const utf8 = (text) => Array.from(unescape(encodeURIComponent(text)), (character) => character.charCodeAt(0));

export const transformer = {
  // A minifier may drop </body>. A script at the very end of a page still runs in its body.
  transform: (_node, _file, content) => ({
    content: Uint8Array.from([...content, ...utf8(setting('SNIPPET'))]),
    mimeType: undefined,
    headers: [],
  }),
};
