export default {
  async fetch(request, env) {
    const { pathname, search } = new URL(request.url);
    const outbound = new Request(`${env.UPSTREAM}/${pathname.replace(/^\/api\/?/, '')}${search}`, request);
    outbound.headers.delete('cookie');
    outbound.headers.set('authorization', `Bearer ${env.API_KEY}`);
    try {
      return await fetch(outbound);
    } catch (error) {
      console.error(error);
      return new Response('The API cannot be reached.\n', { status: 502 });
    }
  },
};
