"""Credo, an independent issuer and verifier."""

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


class CredoVerifier(NamedTuple):
    pid: int
    url: str


@contextmanager
def credo(demo: Path, elements: dict[str, Any]) -> Iterator[Credo]:
    """An issuer with a demo's keys. `elements` are as our admin API takes them."""
    files = [demo / f"credo-{name}" for name in ("tls.pem", "signer.pem", "elements.json")]
    for file, name in zip(files, ("web", "document-signer"), strict=False):
        file.write_text((demo / f"{name}.key").read_text() + (demo / f"{name}.pem").read_text())
    files[2].write_text(json.dumps({NAMESPACE: typed("", elements)}))
    # It fetches its own keys over TLS to check an access token.
    with running("credo-issuer.js", files, NODE_EXTRA_CA_CERTS=str(demo / "web-root.pem")) as (pid, addresses):
        yield Credo(pid, addresses["offers"])


@contextmanager
def credo_verifier(tls: Path, signer: Path, iaca: Path) -> Iterator[CredoVerifier]:
    """`tls` and `signer` each hold a key and its certificate. The head of credo-verifier.js lists the routes."""
    with running("credo-verifier.js", [tls, signer, iaca]) as (pid, addresses):
        yield CredoVerifier(pid, addresses["url"])


@contextmanager
def running(script: str, files: list[Path], **environment: str) -> Iterator[tuple[int, dict[str, str]]]:
    command = ["node", str(ROOT / "tests/node/credo" / script), *map(str, files)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env={**os.environ, **environment}) as process:
        try:
            assert process.stdout
            yield process.pid, json.loads(process.stdout.readline())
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
