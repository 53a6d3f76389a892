import { fromBytes, toBytes } from './html.js';

export const transformer = {
  transform(_node, _file, content) {
    const squeezed = toBytes(
      fromBytes(content).replace(/(<pre[\s\S]*?<\/pre>)|\n[ \t\n]+/g, (_, kept) => kept ?? '\n'),
    );
    return {
      content: squeezed,
      mimeType: undefined,
      headers: [['x-bytes-saved', String(content.length - squeezed.length)]],
    };
  },
};
