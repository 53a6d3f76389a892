import { createHash, X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { WebSocket } from 'ws';
import { atEnd } from './lifetime.ts';
import { scratch, start } from './processes.ts';

/** With these, Chromium reaches `host` on loopback and nothing else, and trusts `cert`. */
export function chromiumFlags(host, cert) {
  const pin = createHash('sha256')
    .update(new X509Certificate(cert).publicKey.export({ type: 'spki', format: 'der' }))
    .digest('base64');
  return [
    ...'--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update --disable-sync --no-proxy-server'.split(
      ' ',
    ),
    ...(process.getuid() === 0 ? ['--no-sandbox'] : []),
    `--user-data-dir=${scratch()}`,
    `--host-resolver-rules=MAP ${host} 127.0.0.1, MAP * ~NOTFOUND`,
    `--ignore-certificate-errors-spki-list=${pin}`,
  ];
}

/** Resolves with the function that opens a page. */
export async function startChromium(host, cert) {
  const browser = start('chromium', [...chromiumFlags(host, cert), '--remote-debugging-port=0', 'about:blank']);
  atEnd(() => browser.stop());
  const [, address] = await browser.waitFor(/DevTools listening on ws:\/\/(127\.0\.0\.1:\d+)/);
  return async (url) => {
    const page = await (await fetch(`http://${address}/json/new?${encodeURIComponent(url)}`, { method: 'PUT' })).json();
    const socket = new WebSocket(page.webSocketDebuggerUrl).on('error', () => {});
    await once(socket, 'open');
    return {
      /** One at a time. */
      async evaluate(expression) {
        socket.send(JSON.stringify({ id: 1, method: 'Runtime.evaluate', params: { expression, returnByValue: true } }));
        const { result, error } = JSON.parse((await once(socket, 'message'))[0]);
        if (error || result.exceptionDetails) throw new Error(JSON.stringify(error ?? result.exceptionDetails));
        return result.result.value;
      },
      close: () => fetch(`http://${address}/json/close/${page.id}`),
    };
  };
}
