"""Retrievals a second on each database, beside the peer and the signing ceiling. `--chart FILE` draws them."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from cases import AGE, HSM, MILLION, RECONNECTING, ROUNDS, SECONDS, Deployment, yardsticks
from chart import draw

from harness.postgres import Postgres

DATABASES = ("SQLite", "PostgreSQL")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--holders", type=int, default=100_000, help="the large register has ten times as many")
    parser.add_argument("--chart", type=Path)
    arguments = parser.parse_args()
    with ExitStack() as stack:
        folder, postgres = (
            Path(stack.enter_context(tempfile.TemporaryDirectory())),
            stack.enter_context(Postgres("max_wal_size=4GB")),
        )
        ours = {
            name: Deployment(stack, folder / name, postgres if name == "PostgreSQL" else None, arguments.holders)
            for name in DATABASES
        }
        cases: dict[tuple[str, str], Callable[[], dict[str, Any]]] = yardsticks(stack, ours["SQLite"].server)
        for name, deployment in ours.items():
            cases |= {(case, name): run for case, run in deployment.cases().items()}
        for register in folder.glob("*.csv"):
            register.unlink()
        # What loading left to write must not fall into the rounds.
        postgres.sql("CHECKPOINT")
        subprocess.run(["sync"], check=True)
        time.sleep(SECONDS)

        runs = defaultdict(list)
        for number in range(ROUNDS):
            print(f"Round {number + 1}", file=sys.stderr)
            for key, run in sorted(cases.items()):
                runs[key].append(run()["rate"])
        rates = {key: statistics.median(each) for key, each in runs.items()}
        ratios = report(rates, runs)
        print("\n| At half the rate | Median | 99th percentile | Peak memory |\n|---|---|---|---|")
        for name, deployment in ours.items():
            half = deployment.age_checks("--rate", rates[AGE, name] / 2)
            print(f"| {name} | {half['p50']:.1f} ms | {half['p99']:.1f} ms | {deployment.memory_mb():.0f} MB |")
        print(f"\nThe reader verifies {ours['SQLite'].verifications():,.0f} answers a second on one core.")
        for name, deployment in ours.items():
            print(f"{name} answers {deployment.from_disk():,.0f} a second from disk, with ten times the holders.")
        print("Bytes for each holder:", json.dumps({name: deployment.sizing() for name, deployment in ours.items()}))
    if arguments.chart:
        arguments.chart.write_text(
            draw({case: each for case, each in ratios.items() if case not in (HSM, MILLION)}, DATABASES)
        )


def report(rates: dict[tuple[str, str], float], runs: dict[tuple[str, str], list[float]]) -> dict[str, list[float]]:
    """Prints the table, and gives each case's multiples of the peer."""

    def shown(case: str, name: str) -> str:
        return (
            f"{rates[case, name]:,.0f} ±{(max(runs[case, name]) - min(runs[case, name])) / 2 / rates[case, name]:.0%}"
        )

    ratios = {}
    print("| Case | Peer | SQLite | × peer | PostgreSQL | × peer |" + "\n" + "|---" * 6 + "|")
    for case in dict.fromkeys(case for case, name in rates if name in DATABASES):
        peers = RECONNECTING if case == RECONNECTING else AGE
        ratios[case] = [rates[case, name] / rates[peers, "peer"] for name in DATABASES]
        cells = " | ".join(
            f"{shown(case, name)} | {ratio:.1f}" for name, ratio in zip(DATABASES, ratios[case], strict=True)
        )
        print(f"| {case} | {shown(peers, 'peer')} | {cells} |")
    print(f"\nThe signing ceiling is {shown(AGE, 'ceiling')}.")
    for name in DATABASES:
        of_ceiling, large = rates[AGE, name] / rates[AGE, "ceiling"], rates[MILLION, name] / rates[AGE, name]
        print(f"{name} reaches {of_ceiling:.0%} of it, and keeps {large:.0%} of its rate with ten times the holders.")
    return ratios


if __name__ == "__main__":
    main()
