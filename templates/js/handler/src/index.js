/** @type {import('./maki').Handler} */
export const handler = {
  handleRequest(node, request) {
    const text = `Hello from ${node.name}. You asked for ${request.path}.\n`;
    return {
      status: 200,
      headers: [['content-type', 'text/plain; charset=utf-8']],
      body: new TextEncoder().encode(text),
    };
  },
};
