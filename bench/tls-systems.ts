// The systems behind TLS. All have the same P-256 certificate, for `localhost`.
import { join } from 'node:path';
import { certificateFor } from '../test/support/certificates.ts';
import { writeFiles } from '../test/support/node.ts';
import { startNginx, startServer } from '../test/support/peers.ts';
import { scratch } from '../test/support/processes.ts';
import { maki, systemOf } from './systems.ts';

const { cert, certFile, keyFile } = await certificateFor(['localhost']);

export const TRUSTED = { ca: cert };

export async function secureMaki(config, build) {
  const system = await maki(config, ['--https-port', 0], build);
  await system.process.json('cert', 'add', certFile, keyFile);
  return { ...system, port: system.process.httpsPort };
}

const inFrontOf = (upstream, server) => (upstream ? systemOf(server, upstream.process) : systemOf(server));

/** Each serves the files of `root`, or passes requests on to the system `upstream`, on connections that it keeps. */
export async function secureNginx({ root = '/nonexistent', upstream }) {
  const tls = `ssl_certificate ${certFile}; ssl_certificate_key ${keyFile}; ssl_protocols TLSv1.2 TLSv1.3;`;
  const proxy = 'location / { proxy_pass http://app; proxy_http_version 1.1; proxy_set_header Connection ""; }';
  const http =
    upstream && `upstream app { server 127.0.0.1:${upstream.port}; keepalive 128; keepalive_requests 10000000; }`;
  return inFrontOf(upstream, await startNginx(root, upstream ? tls + proxy : tls, { listen: 'ssl http2', http }));
}

export async function caddy({ root, upstream }) {
  const serve = upstream
    ? `reverse_proxy 127.0.0.1:${upstream.port} {\n transport http {\n keepalive_idle_conns_per_host 128\n compression off\n }\n }`
    : `root * ${root}\n file_server`;
  const argsFor = (port) => {
    const config = `{\n admin off\n auto_https off\n servers {\n protocols h1 h2\n }\n }
      https://localhost:${port} {\n bind 127.0.0.1\n tls ${certFile} ${keyFile}\n ${serve}\n }\n`;
    return ['run', '--config', join(writeFiles(scratch(), { Caddyfile: config }), 'Caddyfile')];
  };
  return inFrontOf(upstream, await startServer('caddy', argsFor, { env: { XDG_CONFIG_HOME: scratch() } }));
}
