import { Hono } from 'hono';
import { compress } from 'hono/compress';
import { getCookie, getSignedCookie, setCookie, setSignedCookie } from 'hono/cookie';
import { jwt, sign } from 'hono/jwt';
import api from './api.ts';

const app = new Hono<{ Bindings: { SECRET: string } }>();

app.route('/', api);
app.get('/long', compress(), (c) => c.text('a long text '.repeat(500)));
app.get('/token', async (c) => c.text(await sign({ sub: 'user-7' }, c.env.SECRET, 'HS256')));
app.use('/private', (c, next) => jwt({ secret: c.env.SECRET, alg: 'HS256' })(c, next));
app.get('/private', (c) => c.json(c.get('jwtPayload')));
app.get('/cookies', async (c) => {
  setCookie(c, 'plain', 'é b', { httpOnly: true });
  await setSignedCookie(c, 'signed', 'yes', c.env.SECRET);
  return c.json([getCookie(c, 'plain'), await getSignedCookie(c, c.env.SECRET, 'signed')]);
});
app.post('/upload', async (c) => {
  const { title, file } = await c.req.parseBody();
  return c.json([title, (file as File).size, await (file as File).slice(0, 3).text()]);
});

export default app;
