// The part of the app that uses no key, and so runs on any host of wasi:http. The benchmark measures it.
import { Hono } from 'hono';
import { cors } from 'hono/cors';
import { etag } from 'hono/etag';

export default new Hono()
  .use('/api/*', cors({ origin: 'https://app.test', allowMethods: ['GET', 'PUT'] }), etag())
  .get('/api/users/:id', (c) => c.json({ id: c.req.param('id'), sort: c.req.query('sort') }));
