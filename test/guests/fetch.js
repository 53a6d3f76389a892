// A StarlingMonkey worker that answers with what the script in the x-script header returns.
addEventListener('fetch', (event) => {
  const script = new Function(`return ${decodeURIComponent(event.request.headers.get('x-script'))}`)();
  const answer = async () => {
    const result = await script({ request: event.request });
    return result instanceof Response ? result : Response.json(result);
  };
  event.respondWith(answer());
});
