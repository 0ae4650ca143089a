"""A running mdoc-server, set up by its own demo."""

import base64
import glob
import http.client
import json
import os
import random
import signal
import sqlite3
import ssl
import subprocess
import tempfile
import time
import tomllib
from contextlib import closing
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit

from harness.ports import free_port, reserve

ROOT = Path(__file__).resolve().parents[2]
BINARIES = Path(os.environ.get("MDOC_BINARIES", ROOT / "target/debug"))
MDL = "org.iso.18013.5.1.mDL"
NAMESPACE = "org.iso.18013.5.1"
# 1 KB that passes for a JPEG, and does not compress.
PORTRAIT = b"\xff\xd8\xff\xe0" + random.Random(0).randbytes(1018) + b"\xff\xd9"


def faketime_library() -> str:
    (library,) = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    return library


def base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def from_base64url(text: str) -> bytes:
    return base64.urlsafe_b64decode(text + "=" * (-len(text) % 4))


def retrieval_request(token: str, *elements: str) -> dict[str, Any]:
    wanted = {"docType": MDL, "nameSpaces": {NAMESPACE: dict.fromkeys(elements, False)}}
    return {"version": "1.0", "token": token, "docRequests": [wanted]}


def licence(portrait: bytes, **changes: Any) -> dict[str, Any]:
    privileges = [
        {"vehicle_category_code": "A", "issue_date": "2015-07-01", "expiry_date": "2099-01-01"},
        {"vehicle_category_code": "B", "codes": [{"code": "01"}]},
        {"vehicle_category_code": "C1", "codes": [{"code": "S01", "sign": "<=", "value": "7500"}]},
    ]
    return {
        "family_name": "Specimen",
        "given_name": "Fictional",
        "birth_date": "1990-06-15",
        "issue_date": "2024-01-01",
        "expiry_date": "2099-01-01",
        "issuing_country": "ZZ",
        "issuing_authority": "Fictional Authority",
        "document_number": "TEST-0001",
        "portrait": base64url(portrait),
        "driving_privileges": privileges,
        "un_distinguishing_sign": "ZZ",
        **changes,
    }


class Service:
    """A process of ours that logs JSON, until its `with` block ends."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.environment: dict[str, str] = {}
        self.log = ""

    def start(self, command: list[str], settings: dict[str, str]) -> None:
        environment = {**os.environ, **self.environment, **settings}
        # Not a pipe, which would stop the process once it was full.
        with tempfile.NamedTemporaryFile(dir=self.folder, prefix="log-", delete=False) as log:
            self.process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=log)
            self.log_file = Path(log.name)
            self.lines_read = 0

    def __exit__(self, *_: object) -> None:
        self.stop()

    def with_movable_clock(self) -> Self:
        self.move_clock(0)
        self.environment = {
            "LD_PRELOAD": faketime_library(),
            "FAKETIME_TIMESTAMP_FILE": str(self.folder / "clock"),
            "FAKETIME_NO_CACHE": "1",
            "DONT_FAKE_MONOTONIC": "1",
        }
        return self

    def move_clock(self, seconds_ahead: int) -> None:
        (self.folder / "next-clock").write_text(f"{seconds_ahead:+}\n")
        (self.folder / "next-clock").replace(self.folder / "clock")

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        if self.process.poll() is None:
            self.process.send_signal(how)
            self.process.wait(timeout=60)
            self.log += self.log_file.read_text()
        return self.process.returncode

    def wait_for_log(self, message: str) -> Any:
        deadline, is_running = time.monotonic() + 90, True
        while is_running and time.monotonic() < deadline:
            is_running = self.process.poll() is None
            for line in self.log_file.read_text().split("\n")[self.lines_read : -1]:
                self.lines_read += 1
                if line.startswith("{") and json.loads(line)["message"] == message:
                    return json.loads(line)
            time.sleep(0.02)
        raise RuntimeError(f"the server did not log {message!r}:\n{self.log_file.read_text()}")


class Server(Service):
    """`mdoc-server serve`, from when it listens until the `with` block ends."""

    def __init__(self, config: Path, root: Path, admin_key: str, **settings: str) -> None:
        self.config, self.root, self.admin_key = config, root, admin_key
        super().__init__(config.parent)
        self.settings = {"LOG__FORMAT": "json", "LOG__LEVEL": "debug", **settings}
        self.ports: dict[str, int] = {}
        self.options: list[str] = []
        self.program = [str(BINARIES / "mdoc-server")]

    @classmethod
    def demo(cls, folder: Path | str, *options: str, binaries: Path = BINARIES) -> Self:
        command = [str(binaries / "mdoc-server"), "demo", "--dir", str(folder), "--port", "0", "--once", *options]
        # With --json it leaves out the tour of a licence's life, which takes seconds.
        subprocess.run([*command, "--json"], check=True, stdout=subprocess.DEVNULL)
        facts = json.loads(Path(folder, "demo.json").read_text())
        for name in ("issuer_url", "repository_url", "admin_url", "issuance_url"):
            if facts.get(name):
                reserve(urlsplit(facts[name]).port)
        server = cls(Path(facts["config"]), Path(facts["iaca"]), facts["admin_key"])
        server.program = [str(binaries / "mdoc-server")]
        return server

    def replica(self, own_ports: bool = False) -> Self:
        """With `own_ports` it keeps them when it is started again."""
        anywhere = {
            f"{listener}__LISTEN": f"127.0.0.1:{free_port() if own_ports else 0}" for listener in self.listeners()
        }
        return type(self)(self.config, self.root, self.admin_key, **{**self.settings, **anywhere})

    def listeners(self) -> list[str]:
        has_wallets = "[openid4vci]" in self.config.read_text().splitlines()
        return ["ISSUER", "REPOSITORY", "ADMIN", *(["OPENID4VCI"] if has_wallets else [])]

    def __enter__(self) -> Self:
        settings = {f"MDOC__{key}": value for key, value in self.settings.items()}
        self.start([*self.program, "serve", "--config", str(self.config), *self.options], settings)
        for _ in self.listeners():
            event = self.wait_for_log("listening")
            self.ports[event["listener"]] = int(event["address"].rsplit(":")[-1])
        self.issuer_url = f"https://localhost:{self.ports['issuer']}"
        self.repository_url = f"http://localhost:{self.ports['repository']}"
        self.admin_url = f"http://127.0.0.1:{self.ports['admin']}"
        self.issuance_url = f"https://localhost:{self.ports.get('openid4vci')}"
        return self

    def connect(self, url: str) -> http.client.HTTPConnection:
        if url.startswith("http:"):
            return http.client.HTTPConnection(urlsplit(url).netloc, timeout=60)
        context = ssl.create_default_context(cafile=self.root)
        return http.client.HTTPSConnection(urlsplit(url).netloc, timeout=60, context=context)

    def admin(self, method: str, path: str, body: Any = None) -> tuple[int, Any]:
        headers = {"Authorization": f"Bearer {self.admin_key}"}
        return exchange(self.connect(self.admin_url), method, path, body, headers)

    def metrics(self) -> str:
        connection = self.connect(self.admin_url)
        connection.request("GET", "/metrics")
        return connection.getresponse().read().decode()

    def memory_mb(self, kind: str = "VmHWM") -> float:
        """The peak so far, or with VmRSS what is resident now."""
        return memory_mb(self.process.pid, kind)

    def database_url(self) -> str:
        return str(tomllib.loads(self.config.read_text())["database"]["url"])

    def query(self, statement: str) -> int:
        """One number from the database, which may be of either kind."""
        if self.database_url().startswith("postgres"):
            return int(subprocess.check_output(["psql", "-qAt", self.database_url(), "-c", statement]))
        with closing(sqlite3.connect(self.folder / "mdoc.db")) as database:
            return int(database.execute(statement).fetchone()[0])

    def database_bytes(self) -> int:
        if self.database_url().startswith("postgres"):
            return self.query("SELECT pg_database_size(current_database())")
        return self.query("SELECT page_count * page_size FROM pragma_page_count, pragma_page_size")

    def put_licence(self, holder: str, elements: dict[str, Any]) -> int:
        return self.admin("PUT", f"/v1/holders/{holder}/documents/{MDL}", {"namespaces": {NAMESPACE: elements}})[0]

    def tokens(self, holder: str = "demo-1", count: int = 1, release: Any = "all") -> list[str]:
        order = {"release": release, "count": count, "ttl_seconds": 3600}
        status, answer = self.admin("POST", f"/v1/holders/{holder}/tokens", order)
        assert "tokens" in answer, (status, answer)
        return [each["token"] for each in answer["tokens"]]

    def token(self, holder: str = "demo-1") -> str:
        return self.tokens(holder)[0]

    def offer(self, holder: str = "demo-1", doctype: str = MDL, **order: Any) -> Any:
        status, answer = self.admin("POST", f"/v1/holders/{holder}/documents/{doctype}/offers", order)
        assert status == 201, answer
        return answer

    def retrieve(self, token: str, *elements: str) -> tuple[int, Any]:
        request = retrieval_request(token, *(elements or ["age_over_18"]))
        return exchange(self.connect(self.issuer_url), "POST", "/identity", request, {})


def memory_mb(pid: int, kind: str = "VmHWM") -> float:
    return int(Path(f"/proc/{pid}/status").read_text().split(f"{kind}:")[1].split()[0]) * 1024 / 1e6


def exchange(
    connection: http.client.HTTPConnection, method: str, path: str, body: Any, headers: dict[str, str]
) -> tuple[int, Any]:
    try:
        connection.request(method, path, None if body is None else json.dumps(body).encode(), headers)
        response = connection.getresponse()
        return response.status, json.loads(response.read() or "null")
    finally:
        connection.close()
