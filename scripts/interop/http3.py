"""HTTP/3 with caddy, which is on quic-go, and with hypercorn, which is on aioquic."""

import base64
import json
import random
from pathlib import Path
from typing import Any

from interop.harness import check, example
from support.servers import caddy, free_port, python_program, running

CALLS = 1000
APP = """
from pathlib import Path

async def app(scope, receive, send):
    if scope["type"] != "http":
        return
    body, more = b"", True
    while more:
        event = await receive()
        body, more = body + event.get("body", b""), event.get("more_body")
    answers = {"/whoami": dict(scope["headers"]).get(b"authorization", b""), "/version": f"HTTP/{scope['http_version']}.0".encode(),
               "/echo": body, "/random": Path(__file__).with_name("random").read_bytes() if scope["path"] == "/random" else b""}
    await send({"type": "http.response.start", "status": 200 if scope["path"] in answers else 404, "headers": []})
    await send({"type": "http.response.body", "body": answers.get(scope["path"], b"")})
"""


def calls(name: str, folder: Path, port: int) -> None:
    base = f"https://localhost:{port}"

    def send(*configs: dict[str, Any], root: str = "ca.pem") -> list[Any]:
        defaults = json.dumps({"baseURL": base, "timeout": 60_000})
        printed, _ = example("request", "--adapter", "http3", "--root", f"{folder}/{root}", "--defaults", defaults, *map(json.dumps, configs))
        return [line.get("data", line.get("code")) for line in map(json.loads, printed.splitlines())]

    text = "Zoë " * 10_000
    check(f"{name}: HTTP/3 alone", send({"url": "/version"}, {"url": "/version", "method": "head"}, {"url": "/nothing"}), ["HTTP/3.0", "", "ERR_BAD_REQUEST"])
    check(f"{name}: a body both ways", send({"url": "/echo", "method": "put", "data": text}) == [text], True)
    [file] = send({"url": "/random", "responseType": "arraybuffer"})
    check(f"{name}: a file of 2 MB", file == base64.b64encode((folder / "random").read_bytes()).decode(), True)
    check(f"{name}: an unknown issuer", send({"url": "/version"}, root="client.pem"), ["ERR_NETWORK"])

    # On a busy machine one slow handshake lets TCP win the whole batch.
    for _ in range(3):
        printed, _ = example("http3", f"{base}/whoami", str(CALLS), SSL_CERT_FILE=f"{folder}/ca.pem")
        first, _, then = printed.partition("\n")
        if then.strip() != f"then: {{HTTP/2.0: {CALLS}}}":
            break
    check(f"{name}: {CALLS} POSTs of two users after Alt-Svc, {then}", (first, "HTTP/3.0" in then), ("first: HTTP/2.0", True))


def servers(folder: Path) -> None:
    (folder / "random").write_bytes(random.Random(1).randbytes(2_000_000))
    port = free_port()
    answers = {"/whoami": "header.Authorization", "/version": "http.request.proto", "/echo": "http.request.body"}
    site = "\n".join(f'respond {path} "{{{placeholder}}}"' for path, placeholder in answers.items())
    with running(caddy(folder, port, site), port):
        calls("caddy", folder, port)

    (folder / "app.py").write_text(APP)
    port = free_port()
    command = [python_program("hypercorn", "hypercorn[h3]==0.18.0"), "--bind", f"127.0.0.1:{port}", "--quic-bind", f"127.0.0.1:{port}", "--workers", "0",
               "--certfile", f"{folder}/server.pem", "--keyfile", f"{folder}/server.key", f"{folder}/app.py:app"]
    with running(command, port):
        calls("hypercorn", folder, port)
