import template from './hello.html';
import { escapeHtml } from './html.js';

export default {
  fetch(request, env, { node }) {
    const values = {
      greeting: env.GREETING,
      name: new URL(request.url).searchParams.get('name') || 'stranger',
      node: node.name,
      place: `${node.latitude}°, ${node.longitude}°`,
      time: new Date().toUTCString(),
    };
    console.log(`greeting ${values.name}`);
    const page = template.replace(/\{\{(\w+)\}\}/g, (_, key) => escapeHtml(values[key]));
    return new Response(page, { headers: { 'content-type': 'text/html; charset=utf-8' } });
  },
};
