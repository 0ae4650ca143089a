"""Whole presentations by a link, for each second of the verifier's CPU, beside Credo."""

import json
import statistics
import subprocess
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from harness.credo import credo_verifier
from harness.load import cpu_seconds
from harness.postgres import Postgres
from harness.server import BINARIES, MDL, NAMESPACE, PORTRAIT, Server, from_base64url, licence, memory_mb
from harness.verifier import Verifier
from harness.wallet import Key

ROUNDS, SECONDS, WAITING = 3, 5, 10_000
CLAIMS = [{"path": [NAMESPACE, name], "intent_to_retain": False} for name in ("age_over_18", "portrait")]
QUERY = {"credentials": [{"id": "mdl", "format": "mso_mdoc", "meta": {"doctype_value": MDL}, "claims": CLAIMS}]}


class Site(NamedTuple):
    name: str
    pid: int
    url: str
    order: dict[str, Any]
    api_key: str = ""
    # The first process of its database, if that is apart.
    database_pid: int | None = None


def main() -> None:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        sites = start(stack, folder)
        for site in sites[1:]:
            drive(site, folder, f"--waiting={WAITING}")
        # The first round only warms them up.
        rounds = [[measure(site, folder) for site in sites] for _ in range(ROUNDS + 1)][1:]
        print("| Verifier | For each second of CPU | × Credo | A second | Peak memory |\n" + "|---" * 5 + "|")
        for place, site in enumerate(sites):
            efficiency, rate = (statistics.median(each) for each in zip(*(row[place] for row in rounds), strict=True))
            ratios = [row[place][0] / row[0][0] for row in rounds]
            ratio = f"{statistics.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"
            print(f"| {site.name} | {efficiency:,.0f} | {ratio} | {rate:,.0f} | {memory_mb(site.pid):.0f} MB |")


def start(stack: ExitStack, folder: Path) -> list[Site]:
    """Credo comes first. All have the same certificates, and are shown the same licence."""
    authority = Server.demo(folder / "authority")
    authority.settings["LOG__LEVEL"] = "info"
    stack.enter_context(authority)
    issue_licence(authority, folder)
    with Verifier.demo(authority.folder, folder) as demo:
        pass
    for name in ("site", "reader"):
        (folder / name).write_text((folder / f"{name}.key").read_text() + (folder / f"{name}.pem").read_text())
    pid, url = stack.enter_context(credo_verifier(folder / "site", folder / "reader", authority.root))
    order = {"dcql": QUERY, "response_mode": "direct_post.jwt", "prefix": "x509_hash", "redirect_uri": url}
    sites = [Site("Credo", pid, f"{url}/requests", order)]

    postgres = stack.enter_context(Postgres())
    for name, database in {"SQLite": "sqlite:bench.db", "PostgreSQL": postgres.new_database()}.items():
        command = [str(BINARIES / "mdoc-verifier"), "key", "create", "--name=bench", f"--config={demo.config}"]
        environment = {"MDOC_VERIFIER__DATABASE__URL": database}
        key = subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.strip()
        ours = demo.replica(DATABASE__URL=database, LOG__LEVEL="info", SITE__SESSION_SECONDS="3600")
        stack.enter_context(ours)
        site = Site(f"Ours, on {name}", ours.process.pid, f"{ours.api_url}/v1/presentations", {"dcql": QUERY}, key)
        sites.append(site._replace(database_pid=postgres.first_process() if name == "PostgreSQL" else None))
    return sites


def issue_licence(authority: Server, folder: Path) -> None:
    key = Key()
    authority.put_licence("holder", licence(PORTRAIT))
    issued = authority.admin("POST", f"/v1/holders/holder/documents/{MDL}/mdoc", {"device_key": key.jwk})[1]
    (folder / "licence.mdoc").write_bytes(from_base64url(issued["issuer_signed"]))
    (folder / "device.key").write_bytes(key.private.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))


def measure(site: Site, folder: Path) -> tuple[float, float]:
    """Gives presentations for each second of CPU, and for each second."""
    before = cpu_seconds(site.pid, site.database_pid)
    done = drive(site, folder, f"--seconds={SECONDS}")
    count = done["presentations"]
    return count / (cpu_seconds(site.pid, site.database_pid) - before), count / done["seconds"]


def drive(site: Site, folder: Path, option: str) -> Any:
    options = {
        "url": site.url,
        "order": json.dumps(site.order),
        "api-key": site.api_key,
        "root": folder / "web-ca.pem",
        "reader-root": folder / "reader-ca.pem",
        "mdoc": folder / "licence.mdoc",
        "key": folder / "device.key",
    }
    flags = (f"--{name}={value}" for name, value in options.items())
    return json.loads(subprocess.check_output([str(BINARIES / "mdoc-bench"), "presentations", option, *flags]))


if __name__ == "__main__":
    main()
