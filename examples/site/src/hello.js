import { get as setting } from 'wasi:config/store@0.2.0-draft';
import { getDirectories } from 'wasi:filesystem/preopens@0.2.10';
import { escapeHtml } from './html.js';

function readTemplate(path) {
  const [[root]] = getDirectories();
  const file = root.openAt({}, path, {}, { read: true });
  const [bytes] = file.read(file.stat().size, 0n);
  return new TextDecoder().decode(bytes);
}

export const handler = {
  handleRequest(node, request) {
    const values = {
      greeting: setting('GREETING'),
      name: new URLSearchParams(request.query ?? '').get('name') || 'stranger',
      node: node.name,
      place: `${node.latitude}°, ${node.longitude}°`,
      time: new Date().toUTCString(),
    };
    console.log(`greeting ${values.name}`);
    const page = readTemplate('.templates/hello.html').replace(/\{\{(\w+)\}\}/g, (_, key) => escapeHtml(values[key]));
    return {
      status: 200,
      headers: [['content-type', 'text/html; charset=utf-8']],
      body: new TextEncoder().encode(page),
    };
  },
};
