"""Event streams through nginx, while the Node server behind it is killed and started again."""

import subprocess
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from interop.harness import ENVIRONMENT, EXAMPLES, check, node_command
from support.servers import free_port, nginx, running

FEEDS = 1000
# Sends the events after Last-Event-ID, up to the number that it is given, and notes each feed in a file. It
# holds the connection open until the feed is complete.
BACK_END = """
const [port, last, log] = process.argv.slice(1)
require('http').createServer((request, response) => {
  const user = request.headers.authorization.replace('Bearer ', '')
  const [owner, after] = (request.headers['last-event-id'] ?? `${user}-0`).split('-')
  if (owner != user) return response.writeHead(403).end()
  if (after == 10) return response.writeHead(204).end()
  response.writeHead(200, { 'content-type': 'text/event-stream', 'x-accel-buffering': 'no' })
  let events = 'retry: 1000\\n\\n'
  for (let id = Number(after) + 1; id <= last; id++) events += `id: ${user}-${id}\\ndata: news\\n\\n`
  response.write(events, () => require('fs').appendFileSync(log, 'fed\\n'))
  if (last == 10) response.end()
}).listen({ host: '127.0.0.1', port, backlog: 2048 })
"""


def wait_until(holds: Callable[[], bool]) -> bool:
    for _ in range(1200):
        if holds():
            return True
        time.sleep(0.05)
    return False


def restart(folder: Path) -> None:
    front = folder / "feed"
    front.mkdir()
    for name in ("server.pem", "server.key"):
        (front / name).write_bytes((folder / name).read_bytes())
    secure, port, fed, statuses = free_port(), free_port(), front / "fed", front / "statuses"
    fed.touch()
    web = nginx(front, f"""log_format status $status; gzip on; gzip_types text/event-stream;
        server {{
            listen 127.0.0.1:{secure} ssl http2 backlog=2048; access_log {statuses} status;
            location / {{ proxy_pass http://127.0.0.1:{port}; proxy_http_version 1.1; }} }}""")
    node = [node_command()[0], "-e", BACK_END, str(port)]
    client = [str(EXAMPLES / "feed"), f"https://localhost:{secure}/", str(FEEDS)]
    environment = ENVIRONMENT | {"SSL_CERT_FILE": f"{folder}/ca.pem"}
    with running(web, secure):
        with running([*node, "5", str(fed)], port) as back_end:
            following = subprocess.Popen(client, env=environment, stdout=subprocess.PIPE, text=True)
            check(f"{FEEDS} feeds of two users begin", wait_until(lambda: len(fed.read_text().split()) >= FEEDS), True)
            back_end.kill()
        check("they meet nginx's 502", wait_until(lambda: statuses.read_text().count("502") >= FEEDS), True)
        with running([*node, "10", str(fed)], port):
            try:
                printed, _ = following.communicate(timeout=120)
            finally:
                following.kill()
    wanted = {f"{user}-10 after 10 events": FEEDS // 2 for user in ("ada", "bob")}
    check("each goes on after the restart, and has every event once", Counter(printed.splitlines()), wanted)
