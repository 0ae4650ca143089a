"""The time that the commands take to sign and verify a VICAL, to verify an XML list, and to do without a list's host."""

import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from harness.etsi import Party, provider, sign_xml, xml_list, xmlsec_verification
from harness.file_host import FileHost
from harness.server import BINARIES, Server

SIZES = [1000, 10_000]
XML_BYTES = [500_000, 5_000_000]
ROUNDS = 5
XML_ROUNDS = 15
RETRIEVALS = 31


def main() -> None:
    for part in (measure_vicals, measure_xml, measure_hanging_host):
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            part()
        print()


def measure_vicals() -> None:
    print("| Roots | Sign | Verify | File |\n|---|---|---|---|")
    for size in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            make_registry(size)
            sign = median_seconds("mdoc-vical sign --dir registry --out list --force")
            verify = median_seconds("mdoc-vical verify list --root ca/root.pem")
            print(f"| {size:,} | {sign:.3f} s | {verify:.3f} s | {Path('list').stat().st_size / 1e6:.1f} MB |")


def measure_xml() -> None:
    print("| XML list | Services | Ours | `xmlsec1` | × `xmlsec1` | Our peak memory |\n|---|---|---|---|---|---|")
    signer = Party("Fictional Signer", is_ca=False)
    ours = [str(BINARIES / "mdoc-vical"), "verify", "list.xml", "--root", signer.save("signer.pem")]
    theirs = xmlsec_verification("list.xml", signer)
    for size in XML_BYTES:
        count = size // len(provider(signer.der))
        services = (provider(Party(f"Fictional CA {number}").der) for number in range(count))
        Path("list.xml").write_text(sign_xml(xml_list(signer, services), signer))
        rounds = [(seconds_of(ours), seconds_of(theirs)) for _ in range(XML_ROUNDS)]
        own, other = (statistics.median(each) for each in zip(*rounds, strict=True))
        seconds_of(["/usr/bin/time", "--format=%M", "--output=peak", *ours])
        cells = [
            f"{Path('list.xml').stat().st_size / 1e6:.1f} MB",
            f"{count:,}",
            f"{own:.3f} s",
            f"{other:.3f} s",
            f"{own / other:.2f}",
            f"{int(Path('peak').read_text()) * 1024 / 1e6:.0f} MB",
        ]
        print(f"| {' | '.join(cells)} |")


def measure_hanging_host() -> None:
    print("| The list's host | First run | Later runs | × answering |\n|---|---|---|---|")
    with Server.demo(Path("demo").absolute()) as server, FileHost("site") as host:
        url = host.put("list", Path("demo/repository/vical/latest.vical").read_bytes())
        Path("trust.toml").write_text(f"cache = 'cache'\n[[list]]\nsource = '{url}'\nroot = 'demo/vical-root.pem'")

        def retrieve() -> float:
            Path("token").write_text(server.token())
            encode = [str(BINARIES / "mdoc-client"), "encode", "--issuer", server.issuer_url, "--token-file", "token"]
            Path("code.txt").write_bytes(subprocess.check_output(encode))
            return run("mdoc-client retrieve code.txt --trust-file trust.toml --element age_over_18")

        def row(state: str, base: float | None = None) -> float:
            first, *later = (retrieve() for _ in range(RETRIEVALS))
            median = statistics.median(later)
            print(f"| {state} | {first:.3f} s | {median:.3f} s | {median / (base or median):.2f} |")
            return median

        answering = row("answers")
        host.hang()
        row("hangs", answering)


def make_registry(size: int) -> None:
    Path("roots.pem").write_bytes(b"".join(Party(f"Fictional IACA {number}").pem for number in range(size)))
    repository = "--contact a@example.com --repository-url http://example.com"
    run(f"mdoc-pki init --dir ca --kind plain --country NL --name CA {repository} --no-passphrase")
    run("mdoc-pki issue vical-signer --dir ca --name Signer --out signer")
    run(
        "mdoc-vical init --dir registry --provider P --signer signer.pem --key signer.key --root ca/root.pem --no-passphrase"
    )
    run("mdoc-vical add roots.pem --dir registry --contact a@example.com")


def median_seconds(command: str) -> float:
    return statistics.median(run(command) for _ in range(ROUNDS))


def run(command: str) -> float:
    program, *arguments = command.split()
    return seconds_of([str(BINARIES / program), *arguments])


def seconds_of(command: list[str]) -> float:
    started = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - started


if __name__ == "__main__":
    main()
