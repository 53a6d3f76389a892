const [MAX_NAME_LENGTH, MAX_TEXT_LENGTH] = [30, 1_000];

const tell = (env, line) => env.SOCKETS.broadcast('room', JSON.stringify(line));

export default {
  fetch: () => new Response('This address takes WebSockets.\n', { status: 426 }),

  webSocketOpen(socket, request, env) {
    const url = new URL(request.url);
    // A browser lets any site's page open a socket, with our cookies, and only says whose page it is.
    if ((request.headers.get('origin') ?? url.origin) !== url.origin) return new Response(null, { status: 403 });
    socket.data = { name: url.searchParams.get('name')?.slice(0, MAX_NAME_LENGTH) || 'someone' };
    socket.join('room');
    tell(env, { text: `${socket.data.name} has come` });
  },

  webSocketMessage(socket, text, env) {
    if (typeof text === 'string') tell(env, { name: socket.data.name, text: text.slice(0, MAX_TEXT_LENGTH) });
  },

  webSocketClose(socket, _code, _reason, env) {
    tell(env, { text: `${socket.data.name} has left` });
  },
};
