"""Debian 12 in a folder, and machines that boot it with no network but their own loopback. They need root."""

import signal
import subprocess
import time
from pathlib import Path
from typing import Self

from harness.server import ROOT

BASE = ROOT / "target/debian-12"


def debian_root() -> Path:
    """Made once, from Debian's packages."""
    if not BASE.exists():
        unfinished = BASE.with_suffix(".unfinished")
        subprocess.run(["rm", "-rf", "--one-file-system", unfinished], check=True)
        packages = "--include=systemd,dbus,adduser,libssl3,ca-certificates,curl"
        subprocess.run(["debootstrap", "--variant=minbase", packages, "bookworm", unfinished], check=True)
        unfinished.rename(BASE)
    return BASE


class Machine:
    """A copy of that root under a booted systemd, until the `with` block ends."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        subprocess.run(["cp", "--archive", debian_root(), folder], check=True)
        (folder / "etc/hosts").write_text("127.0.0.1 localhost\n")

    def __enter__(self) -> Self:
        options = ["--boot", "--register=no", "--keep-unit", "--private-network", "--console=passive", "--quiet"]
        self.process = subprocess.Popen(["systemd-nspawn", *options, "--directory", self.folder])
        deadline = time.monotonic() + 60
        while self.try_running("systemctl is-system-running").stdout.strip() not in ("running", "degraded"):
            assert self.process.poll() is None and time.monotonic() < deadline, "the machine did not boot"
            time.sleep(0.2)
        return self

    def __exit__(self, *_: object) -> None:
        self.process.send_signal(signal.SIGTERM)
        self.process.wait(timeout=120)

    def run(self, script: str, user: str = "root") -> str:
        done = self.try_running(script, user)
        assert done.returncode == 0, f"{script} gave {done.returncode}:\n{done.stdout}"
        return done.stdout

    def try_running(self, script: str, user: str = "root") -> subprocess.CompletedProcess[str]:
        init = self.first_process()
        if init is None:
            return subprocess.CompletedProcess(script, 1, "the machine is not up")
        enter = ["nsenter", "--target", init, "--all", "env", "-i", "PATH=/usr/sbin:/usr/bin"]
        shell = ["runuser", "--user", user, "--", "bash", "-euo", "pipefail", "-c", script]
        return subprocess.run(
            [*enter, *shell], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False
        )

    def first_process(self) -> str | None:
        """By its name, since before that a child of ours still sees the host's files."""
        pid = self.process.pid
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            try:
                if Path(f"/proc/{child}/comm").read_text() == "systemd\n":
                    return child
            except OSError:
                continue
        return None
