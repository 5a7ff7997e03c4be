"""Real servers on loopback, for the scripts beside this file."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
GIVEN_PORTS: set[int] = set()


def require(command: str, package: str) -> str:
    """The path of a command, after installing its Debian package if need be."""
    search = os.environ["PATH"] + os.pathsep + "/usr/sbin"
    if not shutil.which(command, path=search):
        subprocess.run([ROOT / "scripts/support/install-packages", package], check=True)
    return shutil.which(command, path=search) or command


def free_port() -> int:
    """A port that nothing uses, and that no server which is yet to start has been given."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port: int = probe.getsockname()[1]
        if port in GIVEN_PORTS:
            return free_port()
    GIVEN_PORTS.add(port)
    return port


@contextlib.contextmanager
def running(command: list[str], port: int) -> Iterator[subprocess.Popen[bytes]]:
    """Runs a server until the block ends. The block starts once the port takes connections."""
    server = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        for _ in range(200):
            with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.05)
        else:
            raise RuntimeError(f"{command[0]} did not start")
        yield server
    finally:
        server.terminate()
        server.wait()


def make_certificates(folder: Path) -> None:
    """Writes ca.pem, and server.pem and client.pem signed by it, each with its .key."""
    openssl = require("openssl", "openssl")
    for name in ("ca", "server", "client"):
        command = [openssl, "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
                   "-days", "2", "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.pem"]
        if name != "ca":
            command += ["-CA", "ca.pem", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE",
                        "-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)


def caddy(folder: Path, port: int, site: str) -> list[str]:
    """The command for a caddy with HTTP/2 and HTTP/3 on one port, which serves `folder`."""
    (folder / "Caddyfile").write_text(f"""{{
        admin off
        auto_https off
        ocsp_stapling off
    }}
    https://:{port} {{
        bind 127.0.0.1
        tls {folder}/server.pem {folder}/server.key
        root * {folder}
        file_server
        {site}
    }}""")
    return ["env", f"XDG_DATA_HOME={folder}", f"XDG_CONFIG_HOME={folder}", require("caddy", "caddy"), "run", "--config", f"{folder}/Caddyfile"]


def python_home(name: str, *requirements: str) -> Path:
    """A Python environment beside the build's output, after installing these packages in it if need be."""
    home = ROOT / "target" / name
    if not (home / "installed").exists():
        if subprocess.run([sys.executable, "-m", "venv", home], capture_output=True).returncode:
            subprocess.run([ROOT / "scripts/support/install-packages", "python3-venv"], check=True)
            subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([home / "bin/pip", "install", "--quiet", "--disable-pip-version-check", *requirements], check=True)
        (home / "installed").touch()
    return home


def python_program(name: str, requirement: str) -> str:
    """The path of a command from a Python package."""
    return str(python_home(name, requirement) / "bin" / name)


def nginx(folder: Path, http: str) -> list[str]:
    """The command for one nginx process with this `http` block, which serves `folder`."""
    temporary = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
    (folder / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid {folder}/nginx.pid;
        events {{ worker_connections 4096; }}
        http {{
            access_log off; root {folder}; default_type application/json; {temporary}
            ssl_certificate {folder}/server.pem; ssl_certificate_key {folder}/server.key;
            ssl_protocols TLSv1.2 TLSv1.3;
            {http}
        }}""")
    return [require("nginx", "nginx-light"), "-e", f"{folder}/error.log", "-c", f"{folder}/nginx.conf"]
