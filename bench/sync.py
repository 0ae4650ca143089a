"""A first load by sync, a second night in which 1% has changed, and searches, at two sizes on each database."""

import json
import os
import random
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from harness.generator import generate, import_command, write_register
from harness.postgres import Postgres
from harness.server import MDL, Server

SIZES = [int(size) for size in sys.argv[1:]] or [100_000, 1_000_000]
SEARCHES, ROUNDS = 1000, 3


def main() -> None:
    print(
        "| Database | Licences | First load | Second night | Against the first load | Peak memory | One search | Against the smaller |"
    )
    print("|---" * 8 + "|")
    with tempfile.TemporaryDirectory() as files:
        for size in SIZES:
            write_nights(Path(files), size)
        for name in ("SQLite", "PostgreSQL"):
            searches = []
            for size in SIZES:
                with tempfile.TemporaryDirectory() as folder, Postgres() as postgres:
                    options = ["--database", postgres.new_database()] if name == "PostgreSQL" else []
                    server = Server.demo(Path(folder) / "demo", *options)
                    server.settings |= {"ADMIN__SEARCHES_PER_MINUTE": "0", "LOG__LEVEL": "info"}
                    with server:
                        first, _ = sync(server, Path(files) / f"{size}-1.csv", new=size)
                        live = issue_copies(server, size)
                        second, memory = sync(server, Path(files) / f"{size}-2.csv", changed=size // 100)
                        if server.query("SELECT count(*) FROM copies") > live - size // 100:
                            raise SystemExit("a changed licence has kept its copy")
                        searches.append(statistics.median(search_ms(server, size, seed) for seed in range(ROUNDS)))
                nights = f"{first:.0f} s | {second:.0f} s | {second / first:.2f} | {memory:.0f} MB"
                print(
                    f"| {name} | {size:,} | {nights} | {searches[-1]:.2f} ms | {searches[-1] / searches[0]:.2f} |",
                    flush=True,
                )


def write_nights(folder: Path, size: int) -> None:
    """In the second file, every hundredth holder has another name."""
    write_register(folder / f"{size}-1.csv", size)
    with (folder / f"{size}-1.csv").open() as first, (folder / f"{size}-2.csv").open("w") as second:
        for number, line in enumerate(first, -1):
            second.write(line.replace("Spécimen", "Renamed") if number % 100 == 0 else line)
        second.flush()
        os.fsync(second.fileno())


def sync(server: Server, file: Path, **expected: int) -> tuple[float, float]:
    """Seconds, and the importer's peak in MB."""
    started = time.monotonic()
    with subprocess.Popen(
        [*import_command(server, file), "--sync"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as importer:
        memory = os.wait4(importer.pid, 0)[2].ru_maxrss * 1024 / 1e6
        seconds = time.monotonic() - started
        report = json.loads(importer.communicate()[0])
    if not report.get("written") or any(report[name] != count for name, count in expected.items()):
        raise SystemExit(f"the sync failed: {report}")
    return seconds, memory


def issue_copies(server: Server, size: int) -> int:
    """One for each holder who is about to change. Gives how many batches there are in all."""
    order = json.dumps(
        {"device_key": {"kty": "OKP", "crv": "Ed25519", "x": "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"}}
    )
    lines = [f"POST /v1/holders/holder-{number}/documents/{MDL}/mdoc\t{order}" for number in range(0, size, 100)]
    send(server, lines, "issuer_signed", connections=16)
    return server.query("SELECT count(*) FROM copies")


def search_ms(server: Server, size: int, seed: int) -> float:
    """The mean of searches for random holders, one after another, half by number and half by name."""
    holders = [number | 1 for number in random.Random(seed).sample(range(size), SEARCHES // 2)]
    by_number = [{"document_number": f"{number:09}"} for number in holders]
    by_name = [{"family_name": f"specimen {number}", "birth_date": "1990-06-15"} for number in holders]
    lines = [f"POST /v1/search\t{json.dumps(query)}" for query in by_number + by_name]
    return 1000 / float(send(server, lines, "holder-", connections=1)["rate"])


def send(server: Server, lines: list[str], expected: str, connections: int) -> dict[str, Any]:
    options = ["--header", f"Authorization: Bearer {server.admin_key}", "--expect", expected]
    return generate(server.ports["admin"], lines, *options, "--connections", connections)


if __name__ == "__main__":
    main()
