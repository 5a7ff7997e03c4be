"""WebSockets with npm's ws: directly, through nginx with TLS, and through tinyproxy."""

from pathlib import Path

from interop.harness import check, example
from support.servers import free_port, nginx, running
from support.websocket_server import websocket_server


def sockets(folder: Path, proxy: str) -> None:
    front = folder / "websocket"
    front.mkdir()
    for name in ("server.pem", "server.key"):
        (front / name).write_bytes((folder / name).read_bytes())
    secure = free_port()
    with websocket_server() as port:
        web = nginx(front, f"""server {{
            listen 127.0.0.1:{secure} ssl http2 backlog=2048;
            location / {{
                proxy_pass http://127.0.0.1:{port}; proxy_http_version 1.1;
                proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection upgrade; }} }}""")
        plain, tls = f"ws://127.0.0.1:{port}", f"wss://localhost:{secure}"
        through = {"http_proxy": proxy, "https_proxy": proxy}
        # tinyproxy serves 100 clients at once.
        ways = [("directly", plain, 1000, {}), ("through nginx", tls, 1000, {}),
                ("through tinyproxy", plain, 50, through), ("through both", tls, 50, through)]
        with running(web, secure):
            for way, base, count, environment in ways:
                environment = {"SSL_CERT_FILE": f"{folder}/ca.pem", **environment}
                printed, _ = example("sockets", f"{base}/greet", str(count), **environment)
                check(f"{count} WebSockets of two users, {way}", printed, f"{count} of {count}")
                check(f"one message, {way}", example("echo", f"{base}/echo", "hello", **environment)[0], "hello")
                printed, _ = example("reconnect", f"{base}/feed", **environment)
                check(f"a feed that is cut three times, {way}", printed.split(), [str(id) for id in range(1, 11)])
