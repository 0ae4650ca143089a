"""A running mdoc-verifier, set up by its own demo."""

import http.client
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qs, urlsplit

from harness.ports import free_port
from harness.server import BINARIES, Service, exchange


class Verifier(Service):
    """`mdoc-verifier demo`, or `serve` on a demo's folder, from when it listens until the `with` block ends."""

    def __init__(self, folder: Path, *arguments: str | Path, **settings: str) -> None:
        super().__init__(folder)
        self.arguments = [str(BINARIES / "mdoc-verifier"), *map(str, arguments)]
        self.settings = {"LOG__FORMAT": "json", "LOG__LEVEL": "debug", **settings}
        self.config = folder / "verifier.toml"
        self.web_ca = folder / "web-ca.pem"
        self.reader_ca = folder / "reader-ca.pem"

    @classmethod
    def demo(cls, authority: Path, folder: Path, *options: str) -> Self:
        folder.mkdir(exist_ok=True)
        return cls(folder, "demo", "--authority", authority, "--dir", folder, "--port", "0", *options)

    def replica(self, **settings: str) -> Self:
        """On ports of its own, which it keeps when it is started again."""
        public = free_port()
        own = {
            "PUBLIC__LISTEN": f"127.0.0.1:{public}",
            "PUBLIC__URL": f"https://localhost:{public}",
            "API__LISTEN": f"127.0.0.1:{free_port()}",
        }
        return type(self)(self.folder, "serve", "--config", self.config, **{**own, **settings})

    def __enter__(self) -> Self:
        self.start(self.arguments, {f"MDOC_VERIFIER__{key}": value for key, value in self.settings.items()})
        self.public_port, self.api_port = (
            int(self.wait_for_log("listening")["address"].rsplit(":")[-1]) for _ in ("public", "api")
        )
        self.url = f"https://localhost:{self.public_port}"
        self.api_url = f"http://127.0.0.1:{self.api_port}"
        self.key = (self.folder / "api.key").read_text().strip()
        return self

    def call(self, path: str, body: Any = None, method: str = "POST", key: str | None = None) -> tuple[int, Any]:
        connection = http.client.HTTPConnection("127.0.0.1", self.api_port, timeout=60)
        return exchange(connection, method, path, body, {"Authorization": f"Bearer {key or self.key}"})

    def ask(self, **order: Any) -> Any:
        """For the query `age`, unless the order says what it wants."""
        says_what = {"query", "elements", "dcql"} & set(order)
        status, started = self.call("/v1/presentations", order if says_what else {"query": "age", **order})
        assert status == 201, started
        return started

    def result(self, started: Any, redirect_uri: str | None = None) -> tuple[int, Any]:
        """With the response code in the address that the wallet was given."""
        codes = parse_qs(urlsplit(redirect_uri or "").query).get("response_code")
        return self.call(f"/v1/presentations/{started['id']}/result", {"response_code": codes[0]} if codes else None)

    def from_browser(self, started: Any, answer: Any) -> tuple[int, Any]:
        return self.call(f"/v1/presentations/{started['id']}/dc-api", answer)
