// A module as one would write it for Workers, with every kind of handler.
const note = (value) => console.log(`note ${JSON.stringify(value)}`);
const shown = (body) => (body instanceof ArrayBuffer ? { bytes: [...new Uint8Array(body)] } : body);

export default {
  async fetch(request, env) {
    const { body, bytes, options, batch, broadcast } = await request.json();
    try {
      if (broadcast) env.SOCKETS.broadcast('all', broadcast);
      else if (batch) await env.JOBS.sendBatch(batch, options);
      else await env.JOBS.send(bytes ? new Uint8Array(bytes) : body, options);
      return Response.json('sent');
    } catch ({ name, code, message }) {
      return Response.json({ name, code, message });
    }
  },

  scheduled({ cron, scheduledTime }, _env, ctx) {
    ctx.waitUntil(new Promise((done) => setTimeout(done, 5)).then(() => note({ cron, scheduledTime })));
  },

  async queue({ queue, messages }, _env, ctx) {
    for (const message of messages) {
      const { id, body, attempts, subject, timestamp } = message;
      note({ queue, id, body: shown(body), attempts, subject, isRecent: Date.now() - timestamp < 120_000 });
      if (attempts > 1) return;
      if (body === 'retry') message.retry({ delaySeconds: 0 });
      if (body === 'ack, then throw') message.ack();
      if (body === 'reject later') ctx.waitUntil(Promise.reject(new Error('later')));
      if (/throw/.test(body)) throw new Error('as asked');
    }
  },

  webSocketOpen(socket, request) {
    const name = new URL(request.url).searchParams.get('name');
    if (!name) return new Response('who?', { status: 401 });
    socket.data = { name };
    socket.join('all');
    socket.send(`hello, ${name}`);
  },

  webSocketMessage(socket, message, env) {
    if (typeof message !== 'string') return new Uint8Array(message).reverse();
    if (message === 'bye') return socket.close(4000, 'as asked');
    if (message === 'where') return socket.url;
    env.SOCKETS.broadcast('all', `${socket.data.name}: ${message}`, { except: socket });
    return message;
  },

  webSocketClose(socket, code, reason) {
    note({ left: socket.data.name, code, reason });
  },
};
