const name = new URLSearchParams(location.search).get('name') ?? `guest ${Math.floor(Math.random() * 1_000)}`;
const [lines, form] = [document.getElementById('lines'), document.getElementById('say')];
const button = form.querySelector('button');
let socket;

function connect() {
  socket = new WebSocket(`${location.origin.replace('http', 'ws')}/room?${new URLSearchParams({ name })}`);
  socket.onopen = () => button.removeAttribute('disabled');
  socket.onmessage = ({ data }) => {
    const line = JSON.parse(data);
    const item = lines.appendChild(document.createElement('li'));
    item.textContent = line.name ? `${line.name}: ${line.text}` : line.text;
  };
  // A gateway that stops closes its sockets. The pause differs, so that not all pages come back at once.
  socket.onclose = () => {
    button.setAttribute('disabled', '');
    setTimeout(connect, 500 + 2_000 * Math.random());
  };
}

form.onsubmit = (event) => {
  event.preventDefault();
  socket.send(form.elements.text.value);
  form.reset();
};
connect();
