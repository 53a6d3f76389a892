import { renderToReadableStream } from 'react-dom/server';
import { Page } from './page.jsx';

export default {
  async fetch(request) {
    const { searchParams } = new URL(request.url);
    const source = searchParams.get('late');
    const late = source && fetch(source).then((response) => response.text());
    const stream = await renderToReadableStream(<Page name={searchParams.get('name')} late={late} />);
    // Only the development build has this field.
    const build = '_store' in <Page /> ? 'development' : 'production';
    return new Response(stream, { headers: { 'content-type': 'text/html; charset=utf-8', 'x-build': build } });
  },
};
