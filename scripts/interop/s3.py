"""Pages and downloads against SeaweedFS's S3 server, which is killed in the middle."""

import contextlib
import json
import random
import shutil
import subprocess
import time
import urllib.parse
import urllib.request
from collections.abc import Iterator
from pathlib import Path

from interop.harness import ENVIRONMENT, EXAMPLES, check, example, neighbours
from support.servers import ROOT, free_port

OPENER = urllib.request.build_opener(urllib.request.ProxyHandler({}))
LARGE = 64 << 20


def weed() -> Path | None:
    """Debian has no package of it, so it comes from conda-forge if micromamba is there."""
    home = ROOT / "target/seaweedfs"
    if not (home / "bin/weed").exists() and shutil.which("micromamba"):
        subprocess.run(["micromamba", "create", "--quiet", "--yes", "--prefix", home, "--channel", "conda-forge", "seaweedfs"], check=True)
    return home / "bin/weed" if (home / "bin/weed").exists() else None


def until_answered(url: str, method: str = "GET", body: bytes | None = None) -> None:
    for _ in range(600):
        with contextlib.suppress(OSError), OPENER.open(urllib.request.Request(url, body, method=method), timeout=60):
            return
        time.sleep(0.2)
    raise RuntimeError(f"{method} {url} never succeeded")


@contextlib.contextmanager
def server(program: Path, folder: Path, ports: dict[str, int]) -> Iterator[None]:
    """It is killed when the block ends."""
    access = folder / "access.json"
    actions = ["Admin", "Read", "Write", "List"]
    signer = {"name": "ada", "actions": actions, "credentials": [{"accessKey": "ada", "secretKey": "s3cret"}]}
    access.write_text(json.dumps({"identities": [{"name": "anonymous", "actions": actions}, signer]}))
    options = [f"-{name}={port}" for name, port in ports.items()]
    command = [program, "server", "-s3", f"-dir={folder}", "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false",
               f"-s3.config={access}", "-s3.port.iceberg=0", "-master.volumeSizeLimitMB=256", *options]
    process = subprocess.Popen(command, cwd=folder, env=ENVIRONMENT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        yield
    finally:
        process.kill()
        process.wait()


def signed(url: str) -> None:
    endpoint, _, name = url.rpartition("/")
    check("S3: SigV4 through aws-sigv4", neighbours("sigv4", url, "ada", "s3cret"), "hello 1")
    check("S3: a wrong secret is rejected", "403" in neighbours("sigv4", url, "ada", "wrong"), True)
    check("S3: object_store puts and gets 1,000 objects at once", neighbours("object-store", endpoint, name, "ada", "s3cret"), "1000 whole")


def bucket(folder: Path) -> None:
    program = weed()
    if program is None:
        print("SKIP S3: install micromamba to get SeaweedFS")
        return
    data, copy = folder / "s3", folder / "bucket"
    data.mkdir()
    copy.mkdir()
    ports = {f"{part}.port{kind}": free_port() for part in ("master", "volume", "filer", "s3") for kind in ("", ".grpc")}
    url = f"http://127.0.0.1:{ports['s3.port']}/files"
    objects = {f"{number:02}+é": str(number).encode() for number in range(25)} | {"large": random.Random(2).randbytes(LARGE)}
    objects |= {"logs/a.txt": b"in a folder", "logs_a.txt": b"beside it"}

    def part_size() -> int:
        return sum(part.stat().st_size for part in copy.glob("large.*.part"))

    with server(program, data, ports):
        until_answered(url, "PUT")
        for key, content in objects.items():
            until_answered(f"{url}/{urllib.parse.quote(key)}", "PUT", content)
        client = subprocess.Popen([EXAMPLES / "bucket", url, copy, str(16 << 20)], env=ENVIRONMENT, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        for _ in range(3000):
            if part_size() > 4 << 20:
                break
            time.sleep(0.01)
    check("S3: a download whose server is killed fails, and keeps a part", (client.wait(120), (copy / "large").exists(), 0 < part_size() < LARGE), (1, False, True))
    # A second name for the part shows whether it is the file that gets finished.
    (folder / "witness").hardlink_to(next(copy.glob("large.*.part")))

    with server(program, data, ports):
        until_answered(f"{url}/large")
        listed, _ = example("bucket", url, str(copy))
        signed(url)
    check("S3: three pages list every object once", listed.splitlines(), list(objects))
    check("S3: every object is whole", {urllib.parse.unquote(file.name): file.read_bytes() for file in copy.iterdir()} == objects, True)
    check("S3: the large one went on from its part", (folder / "witness").stat().st_size, LARGE)
