import type { Transformer } from './maki';

export const transformer: Transformer = {
  transform(node, _file, content) {
    const page = new TextDecoder().decode(content);
    if (!page.includes('{{node}}')) return undefined;
    return { content: new TextEncoder().encode(page.replaceAll('{{node}}', node.name)), headers: [] };
  },
};
