"""The cases of retrieval.py: what each needs loaded, and the requests that it sends."""

import base64
import json
import os
import random
import subprocess
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import encode_dss_signature
from cryptography.hazmat.primitives.hashes import SHA256

from harness.device import Device
from harness.generator import generate, import_command, mint, write_register
from harness.hsm import move_signer_to_hsm
from harness.postgres import Postgres
from harness.server import BINARIES, NAMESPACE, ROOT, Server, exchange, from_base64url, licence, retrieval_request

ROUNDS, SECONDS, DEVICES = 3, 3, 500
AGE, RECONNECTING = "Age check, connections kept alive", "Age check, a new TLS connection each"
MILLION, HSM = "Age check, ten times the holders", "Age check, signed in SoftHSM"
FORM = ("--header", "Content-Type: application/x-www-form-urlencoded")
Report = dict[str, Any]


def yardsticks(stack: ExitStack, demo: Server) -> dict[tuple[str, str], Callable[[], Report]]:
    """The peer and the ceiling, with the demo's keys."""

    def start(*command: str | Path) -> int:
        process = stack.enter_context(subprocess.Popen([*command, demo.folder], stdout=subprocess.PIPE))
        stack.callback(process.terminate)
        assert process.stdout
        return next(int(line) for line in process.stdout if line.strip().isdigit())

    common: tuple[str | Path | float, ...] = ("--root", demo.root, "--seconds", SECONDS, "--repeat")
    port, line = start("node", ROOT / "tests/node/peer.js"), "POST /token\tgrant_type=client_credentials&scope=age"
    peer = partial(
        generate, port, [line], *common, *FORM, *basic("reader", "throwaway"), "--expect", '"access_token":"ey'
    )
    # Node compiles what is hot, so its first seconds are not its best.
    for _ in range(3):
        check_signatures(demo, [json.loads(answer)["access_token"] for answer in peer()["samples"]])
    line = "POST /identity\t" + json.dumps(retrieval_request("t" * 43, "age_over_18"))
    ceiling = partial(generate, start(BINARIES / "mdoc-bench", "ceiling"), [line], *common, "--expect", "ey")
    return {(AGE, "peer"): peer, (RECONNECTING, "peer"): partial(peer, "--reconnect"), (AGE, "ceiling"): ceiling}


class Deployment:
    """Three registers on one kind of database: the ordinary one, a large one, and one with large portraits."""

    def __init__(self, stack: ExitStack, folder: Path, postgres: Postgres | None, holders: int) -> None:
        self.stack, self.folder, self.postgres, self.holders = stack, folder, postgres, holders
        self.tokens: dict[Server, list[str]] = {}
        self.large = self.load("large", holders * 10, 1024, holders, 2)
        self.portraits = self.load("portraits", holders, 20 * 1024, holders * 6 // 10, 1)
        self.server = self.load("ordinary", holders, 1024, holders, 3)
        self.in_hsm = self.server.replica()
        move_signer_to_hsm(self.in_hsm)
        self.tokens[stack.enter_context(self.in_hsm)] = self.tokens[self.server]
        devices = [Device.enroll(self.server, f"holder-{number}") for number in range(DEVICES)]
        self.minted = [devices[number % DEVICES].mint(["age_over_18"], life=3600) for number in range(holders // 2)]
        self.client = exchange(
            self.server.connect(self.server.issuer_url),
            "POST",
            "/oidc/register",
            {"redirect_uris": ["http://127.0.0.1/cb"]},
            {},
        )[1]
        self.jwts: list[str] = []
        self.is_cached = True

    def load(self, name: str, size: int, portrait_bytes: int, with_tokens: int, each: int) -> Server:
        print(f"Loading {self.folder.name}, {name}", file=sys.stderr)
        register = self.folder.with_name(f"{name}.csv")
        if not register.exists():
            write_register(register, size, portrait_bytes)
        server = Server.demo(
            self.folder / name, *(["--database", self.postgres.new_database()] if self.postgres else [])
        )
        server.settings["LOG__LEVEL"] = "info"
        subprocess.run(import_command(server, register), check=True, stdout=subprocess.DEVNULL)
        self.tokens[server] = mint(
            self.stack.enter_context(server), random.Random(0).sample(range(size), with_tokens), each
        )
        return server

    def cases(self) -> dict[str, Callable[[], Report]]:
        return {
            AGE: self.age_checks,
            RECONNECTING: partial(self.age_checks, "--reconnect"),
            "Whole licence, 20 KB portrait": partial(
                self.retrieve, self.portraits, self.tokens[self.portraits], list(licence(b""))
            ),
            "Complete OpenID Connect flows": self.flows,
            "Device-minted tokens": partial(self.retrieve, self.server, self.minted, ["age_over_18"]),
            MILLION: partial(self.retrieve, self.large, self.tokens[self.large], ["age_over_18"]),
            HSM: partial(self.retrieve, self.in_hsm, self.tokens[self.server], ["age_over_18"]),
        }

    def age_checks(self, *options: str | float) -> Report:
        return self.retrieve(self.server, self.tokens[self.server], ["age_over_18"], *options)

    def retrieve(self, server: Server, tokens: list[str], elements: list[str], *options: str | float) -> Report:
        line = "POST /identity\t" + json.dumps(retrieval_request("TOKEN", *elements))
        self.prepare_cache(server)
        report = spend(server, tokens, line, "--expect", '"documents":["ey', *options)
        self.jwts = [json.loads(answer)["documents"][0] for answer in report["samples"]]
        assert all(
            set(claims["namespaces"][NAMESPACE]) == set(elements) for claims in check_signatures(server, self.jwts)
        )
        return report

    def flows(self) -> Report:
        redirect, element = {"redirect_uri": self.client["redirect_uris"][0]}, f"{NAMESPACE}:age_over_18"
        query = {
            "client_id": self.client["client_id"],
            "response_type": "code",
            "scope": f"openid {element}",
            **redirect,
        }
        form = urlencode({"grant_type": "authorization_code", **redirect})
        self.prepare_cache(self.server)
        options = [
            *FORM,
            *basic(self.client["client_id"], self.client["client_secret"]),
            "--exchange",
            form,
            "--expect",
            "id_token",
        ]
        report = spend(
            self.server,
            self.tokens[self.server],
            f"GET /oidc/authorize?{urlencode(query)}&login_hint=TOKEN\t",
            *options,
        )
        assert all(
            claims[element]
            for claims in check_signatures(self.server, [json.loads(each)["id_token"] for each in report["samples"]])
        )
        return report

    def prepare_cache(self, server: Server) -> None:
        """Puts the database's files into the system's cache, which may have let them go, or takes them out."""
        files = [server.folder / "mdoc.db"]
        if self.postgres:
            number = server.query("SELECT oid FROM pg_database WHERE datname = current_database()")
            files = list((self.postgres.data / f"base/{number}").iterdir())
        if self.is_cached:
            subprocess.run(["cat", *files], check=False, stdout=subprocess.DEVNULL)
            return
        for file in files:
            with file.open("rb") as opened:
                os.fsync(opened.fileno())
                os.posix_fadvise(opened.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def from_disk(self) -> float:
        self.is_cached = False
        return float(self.cases()[MILLION]()["rate"])

    def verifications(self) -> float:
        command: list[str | Path] = [
            BINARIES / "mdoc-bench",
            "verify",
            self.server.root,
            *self.server.folder.glob("repository/crl/*.crl"),
        ]
        return float(subprocess.check_output(command, input="\n".join(self.jwts), text=True))

    def memory_mb(self) -> float:
        return max(server.memory_mb() for server in self.tokens)

    def sizing(self) -> dict[str, int]:
        """Bytes of database for each holder, by the size of the portrait."""
        sizes = {"1 KB": (self.large, self.holders * 10), "20 KB": (self.portraits, self.holders)}
        return {portrait: server.database_bytes() // holders for portrait, (server, holders) in sizes.items()}


def spend(server: Server, tokens: list[str], line: str, *options: str | float) -> Report:
    """Takes what it spends out of `tokens`. A fast machine ends the round early, and leaves some for the next."""
    lines = (line.replace("TOKEN", token) for token in tokens[: max(len(tokens) // 2, 1)])
    report = generate(server.ports["issuer"], lines, "--root", server.root, "--seconds", SECONDS, *options)
    assert server.retrieve(tokens[0])[0] == 401, "a token was not spent"
    del tokens[: report["taken"]]
    return report


def basic(name: str, secret: str) -> tuple[str, str]:
    return "--header", "Authorization: Basic " + base64.b64encode(f"{name}:{secret}".encode()).decode()


def check_signatures(server: Server, jwts: list[str]) -> list[Any]:
    """Gives their claims."""
    key = x509.load_pem_x509_certificate((server.folder / "signer.pem").read_bytes()).public_key()
    assert jwts and isinstance(key, ec.EllipticCurvePublicKey)
    for jwt in jwts:
        signed, signature = jwt.rsplit(".", 1)
        raw = from_base64url(signature)
        key.verify(
            encode_dss_signature(int.from_bytes(raw[:32]), int.from_bytes(raw[32:])),
            signed.encode(),
            ec.ECDSA(SHA256()),
        )
    return [json.loads(from_base64url(jwt.split(".")[1])) for jwt in jwts]
