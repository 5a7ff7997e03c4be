"""Resumed downloads against nginx, and logins against httpbin and curl."""

import hashlib
import json
import random
import subprocess
import sys
import time
from pathlib import Path

from interop.harness import ENVIRONMENT, EXAMPLES, check, example, logged_statuses
from support.servers import ROOT, free_port, require, running


def killed_download(folder: Path, port: int) -> None:
    content, target = random.Random(1).randbytes(48 << 20), folder / "resumed"
    (folder / "slow").mkdir()
    (folder / "slow/file").write_bytes(content)
    arguments = [f"http://127.0.0.1:{port}/slow/file", str(target)]

    def on_disk() -> int:
        return sum(part.stat().st_size for part in folder.glob("resumed.*.part"))

    for _ in range(4):
        before, process = on_disk(), subprocess.Popen([EXAMPLES / "download", *arguments], env=ENVIRONMENT, stderr=subprocess.DEVNULL)
        for _ in range(3000):
            if on_disk() > before + (1 << 20):
                break
            time.sleep(0.01)
        process.kill()
        process.wait()
    check("a killed download has no name yet", target.exists(), False)
    example("download", *arguments)
    check("a download that was killed four times", hashlib.sha256(target.read_bytes()).hexdigest(), hashlib.sha256(content).hexdigest())
    statuses = sorted(logged_statuses(folder / "slow.log", port))
    check("it never started over, and left nothing behind", (statuses, list(folder.glob("resumed.*"))), (["200"] + ["206"] * 4, []))


def httpbin(port: int) -> list[str]:
    """The command for httpbin, which is installed beside the build's output."""
    python = ROOT / "target/python/bin/python"
    if not python.exists() or subprocess.run([python, "-c", "import httpbin"], capture_output=True).returncode:
        create = [sys.executable, "-m", "venv", str(ROOT / "target/python")]
        if subprocess.run(create, capture_output=True).returncode:
            subprocess.run([ROOT / "scripts/support/install-packages", "python3-venv"], check=True)
            subprocess.run(create, check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", "httpbin==0.10.2"], check=True)
    return [str(python), "-m", "httpbin.core", "--host", "127.0.0.1", "--port", str(port)]


def logins(folder: Path) -> None:
    port, jar = free_port(), str(folder / "cookies.txt")
    base = f"http://127.0.0.1:{port}"

    def curl(path: str) -> str:
        command = [require("curl", "curl"), "--silent", "--location", "--cookie", jar, "--cookie-jar", jar, base + path]
        return subprocess.run(command, env=ENVIRONMENT, capture_output=True, text=True, check=True).stdout

    with running(httpbin(port), port):
        curl("/cookies/set?theirs=1&gone=1")
        check("curl's cookies", json.loads(example("session", jar, f"{base}/cookies/set?ours=2")[0])["cookies"], {"theirs": "1", "gone": "1", "ours": "2"})
        example("session", jar, f"{base}/cookies/delete?gone")
        check("our cookies in curl", json.loads(curl("/cookies"))["cookies"], {"theirs": "1", "ours": "2"})
        for qop, algorithm in (("auth", "MD5"), ("auth", "SHA-256"), ("auth-int", "MD5")):
            printed, _ = example("session", jar, f"{base}/digest-auth/{qop}/ada/secret/{algorithm}", "ada", "secret")
            check(f"digest with {algorithm} and {qop}", json.loads(printed), {"authenticated": True, "user": "ada"})
        check("digest with a wrong password", "401" in example("session", jar, f"{base}/digest-auth/auth/ada/secret", "ada", "wrong")[0], True)
