"""Loads a million licences into each database, while readers retrieve and an operator revokes."""

import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from harness.generator import import_command, write_register
from harness.postgres import Postgres
from harness.server import MDL, Server, licence

SIZES = [int(size) for size in sys.argv[1:]] or [100_000, 1_000_000]
READERS = 4


def main() -> None:
    print(
        "| Database | Licences | Time | Against the first | Peak memory | Retrievals meanwhile | Slowest |\n"
        + "|---" * 7
        + "|"
    )
    with tempfile.TemporaryDirectory() as files:
        for size in SIZES:
            write_register(Path(files) / f"{size}.csv", size)
        for name in ("SQLite", "PostgreSQL"):
            times = []
            for size in SIZES:
                with tempfile.TemporaryDirectory() as folder, Postgres() as postgres:
                    options = ["--database", postgres.new_database()] if name == "PostgreSQL" else []
                    with Server.demo(Path(folder) / "demo", *options) as server:
                        seconds, memory, waits = load(server, Path(files) / f"{size}.csv", size)
                times.append(seconds)
                cells = f"{seconds:.0f} s | {seconds / times[0]:.1f} | {memory:.0f} MB | {len(waits):,} | {max(waits):.2f} s"
                print(f"| {name} | {size:,} | {cells} |", flush=True)


def load(server: Server, file: Path, size: int) -> tuple[float, float, list[float]]:
    """Seconds, the importer's peak in MB, and how long each retrieval took."""
    for number in range(200):
        server.put_licence(f"holder-{number}", licence(b"\xff\xd8\xff\xd9"))
    command = import_command(server, file)
    started, ended = time.monotonic(), list[bool]()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as importer, ThreadPoolExecutor(READERS + 1) as pool:
        readers = [pool.submit(retrieve_until, server, ended) for _ in range(READERS)]
        operator = pool.submit(revoke_and_erase_until, server, ended)
        memory = os.wait4(importer.pid, 0)[2].ru_maxrss * 1024 / 1e6
        seconds = time.monotonic() - started
        ended.append(True)
        report = json.loads(importer.communicate()[0])
    if report.get("new") != size - 200:
        raise SystemExit(f"the import failed: {report}")
    for number in range(operator.result()):
        status, body = server.admin("GET", f"/v1/holders/holder-{number}/documents/{MDL}/status")
        if status != 404 if number % 2 else body != {"status": "revoked"}:
            raise SystemExit("a revocation or an erasure was undone")
    return seconds, memory, [wait for reader in readers for wait in reader.result()]


def retrieve_until(server: Server, ended: list[bool]) -> list[float]:
    waits, tokens = [], list[str]()
    while not ended:
        tokens = tokens or server.tokens(count=100)
        started = time.monotonic()
        if "documents" not in server.retrieve(tokens.pop())[1]:
            raise SystemExit("a retrieval failed")
        waits.append(time.monotonic() - started)
        time.sleep(0.05)
    return waits


def revoke_and_erase_until(server: Server, ended: list[bool]) -> int:
    for number in range(200):
        time.sleep(1)
        if ended:
            return number
        if number % 2:
            server.admin("DELETE", f"/v1/holders/holder-{number}")
        else:
            server.admin("PUT", f"/v1/holders/holder-{number}/documents/{MDL}/status", {"status": "revoked"})
    return 200


if __name__ == "__main__":
    main()
