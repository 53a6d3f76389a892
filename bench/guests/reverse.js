export const transformer = {
  transform: (_node, _file, content) => ({ content: content.reverse(), mimeType: undefined, headers: [] }),
};
