const [DAY_MS, KEPT_SECONDS] = [86_400_000, 7 * 86_400];

/** Such as 2030-07-01, by the shop's own clock. */
const dayOf = (time) => new Date(time).toLocaleDateString('sv', { timeZone: 'Europe/Oslo' });

export default {
  async fetch(request, env) {
    const route = `${request.method} ${new URL(request.url).pathname}`;
    if (route === 'GET /report') return Response.json(await env.SHOP.get('report', 'json'));
    if (route !== 'POST /orders') return new Response('Not found\n', { status: 404 });
    const cents = Number(await request.text());
    if (!Number.isSafeInteger(cents) || cents <= 0) return new Response('Send a price in cents.\n', { status: 400 });
    const key = `order/${dayOf(Date.now())}/${crypto.randomUUID()}`;
    await env.SHOP.put(key, '', { metadata: cents, expirationTtl: KEPT_SECONDS });
    return new Response(null, { status: 201 });
  },

  // The day comes from when the tick was due, so a late or repeated run writes the same report.
  async scheduled(event, env) {
    const report = { day: dayOf(event.scheduledTime - DAY_MS / 2), orders: 0, cents: 0 };
    let cursor;
    do {
      const page = await env.SHOP.list({ prefix: `order/${report.day}/`, cursor });
      report.orders += page.keys.length;
      for (const { metadata } of page.keys) report.cents += metadata;
      cursor = page.cursor;
    } while (cursor);
    await env.SHOP.put('report', JSON.stringify(report));
    console.log(`${report.day}: ${report.orders} orders, for ${report.cents} cents`);
  },
};
