import { once } from 'node:events';
import { WebSocket } from 'ws';
import { scriptOf } from './http.ts';
import { functionOf } from './node.ts';
import { until } from './processes.ts';

/** A function of the `events` guest that runs `script` for whatever comes with no script of its own. */
export const scripted = (path, script, more = '', data = undefined) =>
  functionOf(path, `env = { SCRIPT = "${scriptOf(script, data)}" }\n${more}`);

export const triggerOf = (path, keys) => `[[domain.triggers]]\nfunction = "${path}"\n${keys}\n`;

/** What guests have noted in the logs of these processes, in order for each. */
export const notesOf = (...nodes) =>
  nodes
    .flatMap((node) => node.records())
    .filter(({ msg }) => msg.startsWith('note '))
    .map(({ msg }) => JSON.parse(msg.slice('note '.length)));

/** Resolves with the notes that pass, once there are `count`. */
export const untilNoted = (node, passes, count = 1) =>
  until(
    () => {
      const found = notesOf(node).filter(passes);
      return found.length >= count && found;
    },
    `${count} notes for which ${passes}`,
    60_000,
    100,
  );

/** Resolves once it is open, or rejects with the status and the body of a refusal. Text comes as a string. */
export async function openSocket(node, path, { host = 'site.test', protocols, headers } = {}) {
  const url = `${node.tls ? 'wss' : 'ws'}://127.0.0.1:${node.port}${path}`;
  const tls = node.tls && { ...node.tls, ALPNProtocols: ['http/1.1'] };
  const socket = new WebSocket(url, protocols, { headers: { host, ...headers }, ...tls });
  const received = [];
  socket.on('message', (bytes, isBinary) => received.push(isBinary ? bytes : bytes.toString()));
  const closed = new Promise((resolve) => socket.on('close', (code, reason) => resolve([code, String(reason)])));
  const refused = once(socket, 'unexpected-response').then(async ([, response]) => {
    throw new Error(`${response.statusCode} ${Buffer.concat(await Array.fromAsync(response))}`);
  });
  const [[response]] = await Promise.race([Promise.all([once(socket, 'upgrade'), once(socket, 'open')]), refused]);
  socket.on('error', () => {});
  /** Takes the next messages. */
  const take = (count) =>
    until(() => received.length >= count && received.splice(0, count), `${count} messages`, 60_000, 2);
  return Object.assign(socket, {
    ...{ received, closed, take, headers: response.headers },
    async ask(message) {
      socket.send(message);
      return (await take(1))[0];
    },
    end(...values) {
      socket.close(...values);
      return closed;
    },
  });
}
