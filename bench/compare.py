"""Retrievals a second of this build, as a multiple of another build's. The two take turns on one database."""

import argparse
import json
import statistics
import subprocess
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlencode

from cases import AGE, FORM, RECONNECTING, basic

from harness.device import Device
from harness.generator import generate, import_command, mint, write_register
from harness.postgres import Postgres
from harness.server import NAMESPACE, Server, exchange, licence, retrieval_request

HOLDERS, DEVICES, PORTRAIT_BYTES = 5000, 100, 20 * 1024
REDIRECT = {"redirect_uri": "http://127.0.0.1/cb"}
Case = Callable[[Server], float]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, help="the other build's mdoc-server, with the same migrations")
    parser.add_argument("--rounds", type=int, default=8)
    arguments = parser.parse_args()
    print("| Case | Database | Other | This | This / other | Lowest | Highest |" + "\n" + "|---" * 7 + "|")
    for name in ("SQLite", "PostgreSQL"):
        with ExitStack() as stack:
            # A third server mints, so that the two that are compared have done the same work.
            minter = load(stack, name)
            this = stack.enter_context(minter.replica())
            other = minter.replica()
            other.program = [str(arguments.other)]
            stack.enter_context(other)
            for title, case in cases(minter).items():
                print(f"| {title} | {name} | {compare(case, this, other, arguments.rounds)} |", flush=True)


def load(stack: ExitStack, database: str) -> Server:
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    url = stack.enter_context(Postgres("max_wal_size=4GB")).new_database() if database == "PostgreSQL" else None
    server = Server.demo(folder / "demo", *(["--database", url] if url else []))
    server.settings["LOG__LEVEL"] = "info"
    write_register(folder / "register.csv", HOLDERS, PORTRAIT_BYTES)
    subprocess.run(import_command(server, folder / "register.csv"), check=True, stdout=subprocess.DEVNULL)
    return stack.enter_context(server)


def compare(case: Case, this: Server, other: Server, rounds: int) -> str:
    """Each goes first in every second round. The first round only warms both up."""
    pairs = []
    for number in range(rounds + 1):
        rates = {server: case(server) for server in ((this, other) if number % 2 else (other, this))}
        pairs.append((rates[other], rates[this]))
    theirs, ours = zip(*pairs[1:], strict=True)
    ratios = [our / their for their, our in pairs[1:]]
    medians = f"{statistics.median(theirs):,.0f} | {statistics.median(ours):,.0f}"
    return f"{medians} | {statistics.median(ratios):.2f} | {min(ratios):.2f} | {max(ratios):.2f}"


def cases(minter: Server) -> dict[str, Case]:
    """Every run spends as many tokens, all of them new."""
    devices = [Device.enroll(minter, f"holder-{number}") for number in range(DEVICES)]
    metadata = {"redirect_uris": list(REDIRECT.values())}
    client = exchange(minter.connect(minter.issuer_url), "POST", "/oidc/register", metadata, {})[1]

    def send(server: Server, line: str, tokens: list[str], *options: str) -> float:
        lines = (line.replace("TOKEN", token) for token in tokens)
        return float(generate(server.ports["issuer"], lines, "--root", server.root, *options)["rate"])

    def web_api(elements: list[str], tokens: Callable[[], list[str]], *options: str) -> Case:
        line = "POST /identity\t" + json.dumps(retrieval_request("TOKEN", *elements))
        return lambda server: send(server, line, tokens(), "--expect", '"documents":["ey', *options)

    def flows(server: Server) -> float:
        scope = f"openid {NAMESPACE}:age_over_18"
        query = urlencode({"client_id": client["client_id"], "response_type": "code", "scope": scope, **REDIRECT})
        form = urlencode({"grant_type": "authorization_code", **REDIRECT})
        proof = basic(client["client_id"], client["client_secret"])
        line = f"GET /oidc/authorize?{query}&login_hint=TOKEN\t"
        return send(server, line, minted(1)(), *FORM, *proof, "--exchange", form, "--expect", "id_token")

    def minted(each: int) -> Callable[[], list[str]]:
        return lambda: mint(minter, range(HOLDERS), each)

    def by_devices() -> list[str]:
        return [devices[number % DEVICES].mint(["age_over_18"], life=600) for number in range(HOLDERS)]

    return {
        AGE: web_api(["age_over_18"], minted(4)),
        RECONNECTING: web_api(["age_over_18"], lambda: minted(1)()[:3000], "--reconnect"),
        "Whole licence, 20 KB portrait": web_api(list(licence(b"")), minted(2)),
        "Device-minted tokens": web_api(["age_over_18"], by_devices),
        "Complete OpenID Connect flows": flows,
    }


if __name__ == "__main__":
    main()
