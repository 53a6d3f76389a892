// Each case gives a value that must be the same on Maki, on Node and on workerd.
const attempt = async (run) => {
  try {
    return await run();
  } catch (error) {
    return `throws ${error.name}`;
  }
};
const describeForm = (form) =>
  Promise.all(
    [...form].map(async ([name, it]) => [
      name,
      typeof it === 'string' ? it : [it.name, it.type, [...(await it.bytes())]],
    ]),
  );

export const platform = {
  async headers() {
    const headers = new Headers([
      ['B', ' 1 '],
      ['a', '2'],
      ['b', '3'],
      ['Set-Cookie', 'x=1'],
      ['set-cookie', 'y=2'],
    ]);
    return [
      [...headers],
      headers.get('B'),
      headers.getSetCookie(),
      await attempt(() => headers.set('a b', '1')),
      await attempt(() => headers.set('a', '1\n2')),
    ];
  },
  async clone() {
    const streamed = new Response(new Blob(['a', 'é']).stream(), { status: 201, headers: { a: '1' } });
    const copy = streamed.clone();
    const request = new Request('http://a.test/x', { method: 'post', body: 'text' });
    const twin = request.clone();
    return [
      await copy.text(),
      await streamed.text(),
      copy.status,
      copy.headers.get('a'),
      await attempt(() => streamed.text()),
      await twin.text(),
      request.bodyUsed,
      await new Request(request).text(),
      request.method,
    ];
  },
  async responses() {
    const json = Response.json({ a: 1 }, { status: 404 });
    return [
      json.headers.get('content-type'),
      json.ok,
      await json.json(),
      Response.redirect('http://a.test/b', 307).headers.get('location'),
      await attempt(() => new Response('', { status: 99 })),
      await attempt(() => new Request('nowhere')),
      Object.prototype.toString.call(json),
      await new Response(new URLSearchParams({ a: 'b c' })).text(),
    ];
  },
  async forms() {
    const form = new FormData();
    form.append('text', 'Zoë');
    form.append('file', new File([new Uint8Array([0, 13, 10, 255]), 'abc'], 'é.bin', { type: 'a/b' }));
    const encoded = new Response('a=1&b=%C3%A9+x', {
      headers: { 'content-type': 'application/x-www-form-urlencoded' },
    });
    return [
      await describeForm(await new Response(form).formData()),
      [...(await encoded.formData())],
      await attempt(() => new Response('x').formData()),
    ];
  },
  async streams() {
    const halves = ReadableStream.from(['a\ud83d', '\ude00b']).pipeThrough(new TextEncoderStream());
    const packed = halves.pipeThrough(new CompressionStream('gzip')).pipeThrough(new DecompressionStream('gzip'));
    let text = '';
    for await (const part of packed.pipeThrough(new TextDecoderStream())) text += part;
    return text;
  },
  messages: () =>
    new Promise((resolve) => {
      const { port1, port2 } = new MessageChannel();
      port1.onmessage = ({ data }) => {
        port1.close();
        resolve(data);
      };
      port2.postMessage({ a: [1] });
    }),
  urlPattern: () => ({
    ...new URLPattern({ pathname: '/books/:id(\\d+)/:été' }).exec('http://a.test/books/12/x').pathname.groups,
  }),
  unicode: () => [
    'e\u0301'.normalize(),
    'ﬁé'.normalize('NFKD'),
    'Zoë 12 Ελλάδα 😀'.match(/\p{L}+/gu),
    'a1 é'.replace(/[^\p{Ll}\s]/gu, '#'),
    'a1é'.replace(/[\P{L}]/gu, '#'),
    new RegExp(`^\\p{Script=Greek}${'+'}$`, 'u').test('Ελλάδα'),
  ],
  intl() {
    const date = new Date('2024-03-10T15:04:05Z');
    return [
      new Intl.DateTimeFormat('de-DE', { dateStyle: 'long', timeStyle: 'short', timeZone: 'Europe/Berlin' }).format(
        date,
      ),
      date.toLocaleDateString('en-GB', { timeZone: 'UTC' }),
      date.toLocaleString('sv-SE', { timeZone: 'Asia/Tokyo' }),
      new Intl.NumberFormat('en-US', { style: 'currency', currency: 'EUR' }).formatToParts(-1234.5),
      [(1234567.891).toLocaleString('de-DE'), (10n ** 20n).toLocaleString('en-IN'), Number.NaN.toLocaleString('en')],
      ['z', 'ä', 'a'].sort(new Intl.Collator('sv').compare),
      ['b', 'A', 'a', 'É'].sort((a, b) => a.localeCompare(b)),
      new Intl.RelativeTimeFormat('en', { numeric: 'auto' }).format(-1, 'day'),
      new Intl.PluralRules('pl').select(5),
      new Intl.ListFormat('en').format(['a', 'b', 'c']),
      [...new Intl.Segmenter().segment('a👩‍👩‍👧b')].map(({ segment }) => segment),
      `${new Intl.Locale('de').maximize()}`,
    ];
  },
  intlErrors: () =>
    Promise.all([
      attempt(() => new Intl.DateTimeFormat('en', { timeZone: 'Mars/Base' })),
      attempt(() => 'é'.normalize('x')),
    ]),
  async optionalImport() {
    const name = await import('node:not-a-module').then(
      () => 'found',
      () => 'missing',
    );
    return name;
  },
};
