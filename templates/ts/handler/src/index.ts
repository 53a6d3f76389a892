/** The env values and bindings of makiatto.toml, such as `NOTES: KVNamespace`. */
interface Env {
  ASSETS: Fetcher;
}

export default {
  async fetch(request, _env, ctx) {
    const { pathname } = new URL(request.url);
    if (pathname !== '/api/hello') return new Response('Not found\n', { status: 404 });
    return new Response(`Hello from ${ctx.node.name}. You asked for ${pathname}.\n`);
  },
} satisfies ExportedHandler<Env>;
