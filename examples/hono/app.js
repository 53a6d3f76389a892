import { Hono } from 'hono';

const app = new Hono();

app.get('/', (c) => c.text('Hello from Hono.\n'));
app.get('/users/:id', (c) => c.json({ id: c.req.param('id'), sort: c.req.query('sort') }));
app.post('/sum', async (c) => c.json((await c.req.json()).reduce((sum, number) => sum + number, 0)));

export default app;
