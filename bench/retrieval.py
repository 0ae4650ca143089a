"""Retrievals a second on each database, beside a fixed answer from the same TLS listener."""

import json
import random
import re
import statistics
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path

from harness.postgres import Postgres
from harness.server import BINARIES, Server, licence, retrieval_request

HOLDERS = 1000
SECONDS = 5
ROUNDS = 3
# More than a round can spend: running out would show as refusals.
TOKENS_PER_HOLDER = 200
PORTRAIT = b"\xff\xd8\xff\xe0" + random.Random(0).randbytes(1018) + b"\xff\xd9"


def main() -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        postgres = stack.enter_context(Postgres())
        servers = {
            "SQLite": stack.enter_context(Server.demo(folder / "sqlite")),
            "PostgreSQL": stack.enter_context(Server.demo(folder / "postgres", "--database", postgres.new_database())),
        }
        rates: dict[str, list[float]] = {name: [] for name in ["Fixed answer", *servers]}
        for _ in range(ROUNDS):
            rates["Fixed answer"].append(fetch_root(servers["SQLite"]))
            for name, server in servers.items():
                rates[name].append(spend_tokens(server, folder / "requests"))

    ceiling = statistics.median(rates["Fixed answer"])
    print("| Case | Requests/s | Range | Share of the fixed answer |\n|---|---|---|---|")
    for name, runs in rates.items():
        median = statistics.median(runs)
        print(f"| {name} | {median:,.0f} | {min(runs):,.0f} to {max(runs):,.0f} | {median / ceiling:.0%} |")


def fetch_root(server: Server) -> float:
    inspect = [str(BINARIES / "mdoc-pki"), "inspect", str(server.root), "--json"]
    key_id = json.loads(subprocess.check_output(inspect))[0]["key_id"]
    return wrk(server, f"/iaca/{key_id}.cer")


def spend_tokens(server: Server, file: Path) -> float:
    tokens = []
    for number in range(HOLDERS):
        # Erasing first drops the tokens that the last round left.
        server.admin("DELETE", f"/v1/holders/holder-{number}")
        server.put_licence(f"holder-{number}", licence(PORTRAIT, document_number=str(number)))
        tokens += server.tokens(f"holder-{number}", TOKENS_PER_HOLDER)
    random.Random(0).shuffle(tokens)
    file.write_text("".join(json.dumps(retrieval_request(token, "age_over_18")) + "\n" for token in tokens))
    rate = wrk(server, "/identity", "--script", str(Path(__file__).with_name("spend.lua")), "--", str(file))
    # A 200 is also given when nothing is released, so the server's count of documents is checked.
    if released(server) < rate * SECONDS * 0.9 or server.retrieve(tokens[10])[0] != 401:
        raise SystemExit("the requests did not release documents and spend their tokens")
    return rate


def released(server: Server) -> int:
    return int(re.findall(r"mdoc_documents_released_total (\d+)", server.metrics())[0])


def wrk(server: Server, path: str, *options: str) -> float:
    url = f"https://127.0.0.1:{server.ports['issuer']}{path}"
    report = subprocess.check_output(["wrk", "-t1", "-c64", f"-d{SECONDS}s", url, *options], text=True)
    if "Non-2xx" in report or "Socket errors" in report:
        raise SystemExit(f"some requests failed:\n{report}")
    return float(re.findall(r"Requests/sec:\s+([\d.]+)", report)[0])


if __name__ == "__main__":
    main()
