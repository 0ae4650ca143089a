"""The time that the commands take to sign and to verify a VICAL, by its number of roots."""

import datetime
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from harness.server import BINARIES

SIZES = [1000, 10_000]
ROUNDS = 5


def main() -> None:
    print("| Roots | Sign | Verify | File |\n|---|---|---|---|")
    for size in SIZES:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            make_registry(size)
            sign = median_seconds("mdoc-vical sign --dir registry --out list --force")
            verify = median_seconds("mdoc-vical verify list --root ca/root.pem")
            print(f"| {size:,} | {sign:.3f} s | {verify:.3f} s | {Path('list').stat().st_size / 1e6:.1f} MB |")


def make_registry(size: int) -> None:
    Path("roots.pem").write_bytes(b"".join(make_root(number) for number in range(size)))
    repository = "--contact a@example.com --repository-url http://example.com"
    run(f"mdoc-pki init --dir ca --kind plain --country NL --name CA {repository} --no-passphrase")
    run("mdoc-pki issue vical-signer --dir ca --name Signer --out signer")
    run(
        "mdoc-vical init --dir registry --provider P --signer signer.pem --key signer.key --root ca/root.pem --no-passphrase"
    )
    run("mdoc-vical add roots.pem --dir registry --contact a@example.com")


def make_root(number: int) -> bytes:
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name.from_rfc4514_string(f"CN=Fictional IACA {number},C=NL")
    certificate_and_crl_signing = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
    builder = (
        x509.CertificateBuilder(
            name, name, key.public_key(), x509.random_serial_number(), now, now + datetime.timedelta(3000)
        )
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(certificate_and_crl_signing, critical=True)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(x509.IssuerAlternativeName([x509.RFC822Name("pki@example.com")]), critical=False)
    )
    return builder.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)


def median_seconds(command: str) -> float:
    return statistics.median(run(command) for _ in range(ROUNDS))


def run(command: str) -> float:
    program, *arguments = command.split()
    started = time.perf_counter()
    subprocess.run([BINARIES / program, *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - started


if __name__ == "__main__":
    main()
