"""Credo, an independent issuer, with a demo's keys."""

import json
import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from harness.server import NAMESPACE, ROOT


class Credo(NamedTuple):
    pid: int
    # A POST there makes an offer.
    offers: str


@contextmanager
def credo(demo: Path, elements: dict[str, Any]) -> Iterator[Credo]:
    """`elements` are as our admin API takes them."""
    files = [demo / f"credo-{name}" for name in ("tls.pem", "signer.pem", "elements.json")]
    for file, name in zip(files, ("web", "document-signer"), strict=False):
        file.write_text((demo / f"{name}.key").read_text() + (demo / f"{name}.pem").read_text())
    files[2].write_text(json.dumps({NAMESPACE: typed("", elements)}))
    # It fetches its own keys over TLS to check an access token.
    environment = {**os.environ, "NODE_EXTRA_CA_CERTS": str(demo / "web-root.pem")}
    command = ["node", str(ROOT / "tests/node/credo/credo-issuer.js"), *map(str, files)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        try:
            assert process.stdout
            yield Credo(process.pid, json.loads(process.stdout.readline())["offers"])
        finally:
            process.kill()


def typed(name: str, value: Any) -> Any:
    if isinstance(value, dict):
        return {name: typed(name, member) for name, member in value.items()}
    if isinstance(value, list):
        return [typed(name, item) for item in value]
    if name.endswith("_date"):
        return {"date": value}
    return {"bytes": value} if name == "portrait" else value
