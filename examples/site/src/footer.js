import { escapeHtml, fromBytes, toBytes } from './html.js';

const ascii = (text) => text.replace(/[^\n -~]/gu, (character) => `&#${character.codePointAt(0)};`);

export const transformer = {
  transform(node, file, content) {
    const page = fromBytes(content);
    if (!page.includes('</body>')) return undefined;
    const footer = `<footer>
      <code>${escapeHtml(file.path)}</code> was served by <b>${escapeHtml(node.name)}</b>. A transform added this line.
    </footer>`;
    return {
      content: toBytes(page.replace('</body>', () => `${ascii(footer)}</body>`)),
      mimeType: undefined,
      headers: [],
    };
  },
};
