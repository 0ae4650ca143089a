"""Whole pre-authorised flows of OpenID4VCI: mdocs for each second of the issuer's CPU, beside Credo."""

import json
import random
import statistics
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from harness.credo import credo
from harness.load import cpu_seconds
from harness.postgres import Postgres
from harness.server import BINARIES, MDL, PORTRAIT, Server, licence, memory_mb

HOLDERS, ROUNDS, SECONDS = 20_000, 3, 5


class Issuer(NamedTuple):
    name: str
    pid: int
    web_root: Path
    # Where a POST of `order` makes an offer. HOLDER stands for any holder.
    offers: str
    order: str
    admin_key: str = ""
    # The first process of its database, if that is apart.
    database_pid: int | None = None


def main() -> None:
    with ExitStack() as stack:
        issuers = start(stack)
        print(
            "| Copies in a request | Issuer | mdocs for each second of CPU | × Credo | mdocs a second | Peak memory |\n"
            + "|---" * 6
            + "|"
        )
        for batch in (1, 10):
            # The first round only warms them up.
            rounds = [[measure(issuer, batch) for issuer in issuers] for _ in range(ROUNDS + 1)][1:]
            for place, issuer in enumerate(issuers):
                efficiency, rate = (
                    statistics.median(each) for each in zip(*(row[place] for row in rounds), strict=True)
                )
                ratios = [row[place][0] / row[0][0] for row in rounds]
                ratio = f"{statistics.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"
                print(
                    f"| {batch} | {issuer.name} | {efficiency:,.0f} | {ratio} | {rate:,.0f} | {memory_mb(issuer.pid):.0f} MB |",
                    flush=True,
                )


def start(stack: ExitStack) -> list[Issuer]:
    """Credo comes first."""
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    postgres = stack.enter_context(Postgres())
    issuers = []
    for name, options in {"SQLite": [], "PostgreSQL": ["--database", postgres.new_database()]}.items():
        server = Server.demo(folder / name, *options)
        server.settings["LOG__LEVEL"] = "info"
        stack.enter_context(server)
        for first in range(0, HOLDERS, 200):
            records = (licence(PORTRAIT, document_number=f"B{number}") for number in range(first, first + 200))
            documents = [{"holder": it["document_number"], "namespaces": {"org.iso.18013.5.1": it}} for it in records]
            assert server.admin("POST", f"/v1/documents/{MDL}", {"documents": documents})[0] == 200
        offers = f"{server.admin_url}/v1/holders/HOLDER/documents/{MDL}/offers"
        ours = Issuer(
            f"Ours, on {name}", server.process.pid, server.folder / "web-root.pem", offers, "{}", server.admin_key
        )
        issuers.append(ours._replace(database_pid=postgres.first_process() if options else None))
    # Ours adds these two.
    peer = stack.enter_context(credo(server.folder, licence(PORTRAIT, age_over_18=True, age_over_21=True)))
    order = json.dumps({"tx_code": True, "dpop": True})
    return [Issuer("Credo", peer.pid, server.folder / "web-root.pem", peer.offers, order), *issuers]


def measure(issuer: Issuer, batch: int) -> tuple[float, float]:
    """Gives mdocs for each second of CPU, and for each second."""
    offers = "\n".join(
        issuer.offers.replace("HOLDER", f"B{random.randrange(HOLDERS)}") for _ in range(10_000 * SECONDS)
    )
    options = {
        "order": issuer.order,
        "admin-key": issuer.admin_key,
        "root": issuer.web_root,
        "batch": batch,
        "seconds": SECONDS,
    }
    command = [str(BINARIES / "mdoc-bench"), "wallets", *(f"--{name}={value}" for name, value in options.items())]
    before = cpu_seconds(issuer.pid, issuer.database_pid)
    done = json.loads(subprocess.run(command, input=offers, stdout=subprocess.PIPE, text=True, check=True).stdout)
    return done["mdocs"] / (cpu_seconds(issuer.pid, issuer.database_pid) - before), done["mdocs"] / done["seconds"]


if __name__ == "__main__":
    main()
