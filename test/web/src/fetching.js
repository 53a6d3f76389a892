// Like platform.js. Each case gets the address of the upstream in ../upstream.ts.
const nameOf = (error) => `throws ${error.name}`;

export const fetching = {
  async redirects(upstream) {
    const post = (status) =>
      fetch(`${upstream}/redirect/${status}`, { method: 'POST', body: 'sent' }).then((it) => it.text());
    const followed = await fetch(`${upstream}/redirect/302`);
    const manual = await fetch(`${upstream}/redirect/301`, { redirect: 'manual' });
    return [
      await followed.text(),
      followed.redirected,
      new URL(followed.url).pathname,
      manual.status,
      manual.headers.get('location'),
      await post(303),
      await post(307),
      await fetch(`${upstream}/loop`).catch(nameOf),
    ];
  },
  async compressed(upstream) {
    const texts = [];
    for (const coding of ['gzip', 'br']) texts.push(await (await fetch(`${upstream}/coded/${coding}`)).text());
    return texts.map((text) => [text.length, text.slice(-30)]);
  },
  async cancelled(upstream) {
    let count = 0;
    for (; count < 40; count++) await (await fetch(`${upstream}/endless`)).body.cancel();
    return count;
  },
  async aborted(upstream) {
    const names = new Set();
    for (let count = 0; count < 40; count++)
      names.add(await fetch(`${upstream}/silent`, { signal: AbortSignal.timeout(2) }).catch(nameOf));
    return [...names];
  },
  async largeUpload(upstream) {
    return (await fetch(`${upstream}/count`, { method: 'PUT', body: new Uint8Array(5_000_000) })).text();
  },
  async head(upstream) {
    const response = await fetch(`${upstream}/echo`, { method: 'HEAD' });
    return [response.status, await response.text()];
  },
};
