interface Env {
  ASSETS: { fetch(url: URL): Promise<Response> };
}

export default {
  async fetch(request: Request, env: Env): Promise<Response> {
    const known = /(?:^|;\s*)variant=([ab])(?:;|$)/.exec(request.headers.get('cookie') ?? '')?.[1];
    const variant = known ?? (Math.random() < 0.5 ? 'a' : 'b');
    const page = await env.ASSETS.fetch(new URL(`/variants/${variant}.html`, request.url));
    page.headers.set('cache-control', 'private');
    if (!known) page.headers.set('set-cookie', `variant=${variant}; Max-Age=2592000; Path=/; HttpOnly; SameSite=Lax`);
    return page;
  },
};
