"""Scripted origins for the browser tests, with CORS, and a control port that sets them up.

POST /stages with a list of replies opens two origins and returns their ports, with a dead one.
PUT /stages/N replaces the replies, and GET /stages/N tells what has happened there.
"""

import base64
import json
import re
import socket
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

Step = str | dict[str, Any]


@dataclass
class Stage:
    replies: list[list[Step]]
    ports: list[int] = field(default_factory=list)
    seen: list[dict[str, Any]] = field(default_factory=list)
    preflights: int = 0
    # Requests whose connection is still open.
    unfinished: int = 0
    dead: socket.socket = field(default_factory=socket.socket)


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def log_message(self, format: str, *args: Any) -> None:
        pass

    def body(self) -> bytes:
        return self.rfile.read(int(self.headers.get("content-length", 0)))

    def answer(self, body: bytes, status: int = 200, **headers: str) -> None:
        self.send_response(status)
        for name, value in {"content_length": str(len(body)), "cache_control": "no-store", **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body)


class Server(ThreadingHTTPServer):
    request_queue_size = 128

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Browsers hang up all the time, and many tests make them."""

    def start(self) -> int:
        threading.Thread(target=self.serve_forever, args=(3600,), daemon=True).start()
        return self.server_address[1]


class Origin(Server):
    def __init__(self, name: str, stage: Stage) -> None:
        super().__init__(("127.0.0.1", 0), Scripted)
        self.name, self.stage = name, stage


class Scripted(Handler):
    server: Origin
    answered = 0

    def __getattr__(self, name: str) -> Any:
        if name.startswith("do_"):
            return self.play
        raise AttributeError(name)

    def finish(self) -> None:
        self.server.stage.unfinished -= self.answered
        super().finish()

    def allowance(self) -> dict[str, str]:
        return {"access-control-allow-origin": self.headers.get("origin", "*"), "access-control-allow-credentials": "true"}

    def play(self) -> None:
        stage, asked = self.server.stage, self.headers.get("access-control-request-method")
        if asked:
            stage.preflights += 1
            allowed = {"access-control-allow-methods": asked,
                       "access-control-allow-headers": self.headers.get("access-control-request-headers", "")}
            # Closed, because Chromium sends even a POST again when a reused connection dies.
            return self.answer(b"", 204, connection="close", **allowed, **self.allowance())
        headers = {name.lower(): value.encode("latin-1").decode(errors="replace") for name, value in self.headers.items()}
        body = self.body().decode(errors="replace")
        stage.seen.append({"origin": self.server.name, "method": self.command, "target": self.path, "headers": headers, "body": body})
        stage.unfinished += 1
        self.answered += 1
        for step in stage.replies.pop(0) if stage.replies else [{"close": True}]:
            if isinstance(step, str) or "base64" in step:
                self.wfile.write(self.with_cors(step.encode() if isinstance(step, str) else base64.b64decode(step["base64"])))
            elif "sleepMs" in step:
                time.sleep(step["sleepMs"] / 1000)
            else:
                self.close_connection = True

    def with_cors(self, data: bytes) -> bytes:
        if not data.startswith(b"HTTP/1.") or self.path.startswith("/no-cors"):
            return data
        status, rest = data.split(b"\r\n", 1)
        names = b", ".join(re.findall(rb"^([\w-]+):", rest.split(b"\r\n\r\n")[0], re.M)).decode()
        added = {**self.allowance(), "access-control-expose-headers": names}
        if "cache-control" not in names.lower():
            added["cache-control"] = "no-store"
        return b"\r\n".join([status, *(f"{name}: {value}".encode() for name, value in added.items()), rest])


class Control(Handler):
    stages: list[Stage] = []

    def tell(self, value: Any) -> None:
        self.answer(json.dumps(value).encode(), access_control_allow_origin="*", access_control_allow_methods="*",
                    access_control_allow_headers="*")

    def stage(self) -> Stage:
        return self.stages[int(self.path.rsplit("/", 1)[1])]

    def do_OPTIONS(self) -> None:
        self.tell(None)

    def do_POST(self) -> None:
        stage = Stage(json.loads(self.body()))
        stage.dead.bind(("127.0.0.1", 0))
        stage.ports = [Origin(name, stage).start() for name in "AB"] + [stage.dead.getsockname()[1]]
        self.stages.append(stage)
        self.tell([len(self.stages) - 1, stage.ports])

    def do_PUT(self) -> None:
        self.stage().replies = json.loads(self.body())
        self.tell(None)

    def do_GET(self) -> None:
        stage = self.stage()
        self.tell({"seen": stage.seen, "preflights": stage.preflights, "unfinished": stage.unfinished})
