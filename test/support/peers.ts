import { once } from 'node:events';
import { chmodSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { atEnd } from './lifetime.ts';
import { writeFiles } from './node.ts';
import { freePort, scratch, start, until } from './processes.ts';

/** Starts a server on a free loopback port, and waits until it accepts. `argsFor` gets the port. */
export async function startServer(command, argsFor, options) {
  const port = await freePort();
  const server = start(command, argsFor(port), options);
  const accepts = () => ((socket) => once(socket, 'connect').then(() => socket.destroy()))(connect(port, '127.0.0.1'));
  const ended = server.ended.then(() => Promise.reject(new Error(`${command} ended:\n${server.output}`)));
  ended.catch(() => {});
  await Promise.race([until(accepts, command, 300_000, 2), ended]);
  // Politely, so that it takes its workers along.
  atEnd(() => server.stop());
  return Object.assign(server, { port });
}

/** `listen` adds to the directive of that name, and `http` to that block. */
export function startNginx(root, server = '', { listen = '', http = '' } = {}) {
  const folder = scratch();
  for (const path of [dirname(folder), folder]) chmodSync(path, 0o755);
  const paths = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${folder}/${name};`,
  );
  return startServer('nginx', (port) => {
    const config = `daemon off; worker_processes auto; pid ${folder}/pid; ${process.getuid() === 0 ? 'user root;' : ''}
      events { worker_connections 4096; }
      http { include /etc/nginx/mime.types; access_log off; sendfile on; tcp_nopush on; keepalive_requests 10000000; ${paths.join(' ')}
        open_file_cache max=1000; ${http}
        server { listen 127.0.0.1:${port} ${listen}; root "${root}"; absolute_redirect off; ${server} } }`;
    return ['-e', 'stderr', '-c', join(writeFiles(folder, { 'nginx.conf': config }), 'nginx.conf')];
  });
}

export const startWasmtime = (file, flags = []) =>
  startServer('wasmtime', (port) => ['serve', '-S', 'cli', '--addr', `127.0.0.1:${port}`, ...flags, file]);
