import type { Transformer } from './maki';

export const transformer: Transformer = {
  transform(node, _file, content) {
    const page = new TextDecoder().decode(content);
    if (!page.includes('{{node}}')) return undefined;
    return { content: page.replaceAll('{{node}}', node.name) };
  },
};
