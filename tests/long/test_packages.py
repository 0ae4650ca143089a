"""The commands and the wheel, installed outside the checkout. Each kind takes a build of its own."""

import gzip
import os
import subprocess
import sys

from harness.server import ROOT, Server


def output(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def run_both_demos(binaries, folder):
    printed = output(binaries / "mdoc-server", "demo", "--once", "--port", "0", cwd=folder)
    assert "Verified" in printed and "5. The holder is erased" in printed
    with Server.demo(folder / "authority", binaries=binaries) as authority:
        demo = ["demo", "--once", "--port", "0", "--authority", authority.folder]
        assert "Verified" in output(binaries / "mdoc-verifier", *demo, cwd=folder)


def test_the_debian_package_holds_everything_and_its_demo_passes(tmp_path):
    package = output(ROOT / "deploy/debian/build").strip()
    output("dpkg-deb", "--extract", package, tmp_path)
    assert "libssl3" in output("dpkg-deb", "--field", package, "Depends")
    for name in ("mdoc-server", "mdoc-client", "mdoc-pki", "mdoc-vical", "mdoc-verifier"):
        assert name in output(tmp_path / "usr/bin" / name, "--version")
        assert b".SH SUBCOMMANDS" in gzip.decompress((tmp_path / f"usr/share/man/man1/{name}.1.gz").read_bytes())
        output("bash", "-n", tmp_path / "usr/share/bash-completion/completions" / name)
    for name in ("mdoc-server", "mdoc-verifier"):
        assert (tmp_path / f"lib/systemd/system/{name}.service").exists()
    run_both_demos(tmp_path / "usr/bin", tmp_path)


def test_cargo_installs_both_services_from_git(tmp_path):
    # Sharing the build folder saves compiling the dependencies again.
    options = ["--locked", "--debug", "--root", tmp_path, "--target-dir", ROOT / "target"]
    output("cargo", "install", "--git", ROOT.as_uri(), "mdoc-server", "mdoc-verifier", *options, cwd=tmp_path)
    run_both_demos(tmp_path / "bin", tmp_path)


def test_the_wheel_brings_its_own_openssl_and_passes_the_tests_of_the_bindings(tmp_path):
    output(sys.executable, "-m", "pip", "wheel", "--wheel-dir", tmp_path, ROOT / "bindings/python")
    (wheel,) = tmp_path.glob("*.whl")
    output(sys.executable, "-m", "zipfile", "--extract", wheel, tmp_path / "unpacked")
    (library,) = tmp_path.glob("unpacked/**/*.so")
    linked = output("ldd", library)
    assert "libc." in linked and "libssl" not in linked and "libcrypto" not in linked
    tests = [ROOT / "tests/e2e/test_bindings.py", "-k", "not kotlin"]
    output(sys.executable, "-m", "pytest", *tests, env=os.environ | {"MDOC_BINDINGS": str(tmp_path)})
