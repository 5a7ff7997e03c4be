"""A WebSocket server that is not ours: npm's ws. The path says what it does."""

import contextlib
from collections.abc import Iterator

from interop.harness import node_command
from support.servers import free_port, running

SERVER = """
const [home, port] = process.argv.slice(1)
const { WebSocketServer } = require(require.resolve('ws', { paths: [home] }))
const closes = new Map()
const echo = socket => socket.on('message', (data, binary) => socket.send(data, { binary }))
const routes = {
  '/echo': echo,
  '/greet'(socket, query, request) {
    socket.send(request.headers.authorization.replace('Bearer ', ''))
    echo(socket)
  },
  '/close': (socket, query) => socket.close(Number(query.get('code')), query.get('reason')),
  '/cut': socket => socket.send('last', () => setTimeout(() => socket.terminate(), 50)),
  '/pour'(socket, query) {
    for (let count = 0; count < query.get('count'); count++) socket.send(Buffer.alloc(Number(query.get('size'))))
  },
  // Three events a socket, with no close after them, and ten in all.
  '/feed'(socket, query) {
    const after = Number(query.get('after'))
    for (let id = after + 1; id <= Math.min(after + 3, 10); id++) socket.send(JSON.stringify({ id }))
    after + 3 < 10 ? setTimeout(() => socket.terminate(), 50) : socket.close(1000)
  },
  // How the socket with this name was closed, once it has been.
  '/closed': async (socket, query) => socket.send(await closes.get(query.get('of'))),
}
new WebSocketServer({
  host: '127.0.0.1', port, backlog: 2048, perMessageDeflate: true,
  verifyClient: ({ req }) => req.url.split('?')[0] in routes,
}).on('connection', (socket, request) => {
  const { pathname, searchParams } = new URL(request.url, 'http://host')
  socket.on('error', () => {})
  closes.set(searchParams.get('name'), new Promise(tell => socket.on('close', (code, reason) => tell(`${code} ${reason}`))))
  routes[pathname](socket, searchParams, request)
})"""


@contextlib.contextmanager
def websocket_server() -> Iterator[int]:
    """Starts the server, and yields its port."""
    node, home = node_command()
    port = free_port()
    with running([node, "-e", SERVER, str(home), str(port)], port):
        yield port
