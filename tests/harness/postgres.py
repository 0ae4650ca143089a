"""A throwaway PostgreSQL on a free loopback port.

`python -m harness.postgres COMMAND...` runs a command with its URL in MDOC_TEST_POSTGRES.
"""

import os
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from harness.ports import free_port


class Postgres:
    def __init__(self, *settings: str, standby_of: Self | None = None) -> None:
        self.primary = standby_of
        self.folder = Path(tempfile.mkdtemp(prefix="mdoc-postgres-"))
        self.data = self.folder / "data"
        self.port = free_port()
        self.url = f"postgres://test@127.0.0.1:{self.port}"
        self.settings = settings
        # PostgreSQL refuses to run as root.
        self.user = "nobody" if os.geteuid() == 0 else None
        if self.user:
            shutil.chown(self.folder, self.user)

    def __enter__(self) -> Self:
        if self.primary:
            self.run("pg_basebackup", "-d", self.primary.url, "-D", self.data, "-R", "-c", "fast", "--no-sync")
        else:
            self.run("initdb", "-D", self.data, "-U", "test", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        if (self.data / "postmaster.pid").exists():
            self.stop()
        shutil.rmtree(self.folder)

    def start(self) -> None:
        settings = ["listen_addresses=127.0.0.1", f"port={self.port}", f"unix_socket_directories={self.folder}"]
        options = " ".join(f"-c {setting}" for setting in [*settings, "max_connections=300", *self.settings])
        self.run("pg_ctl", "start", "-w", "-D", self.data, "-l", self.folder / "log", "-o", options)

    def stop(self) -> None:
        self.run("pg_ctl", "stop", "-w", "-m", "immediate", "-D", self.data)

    def promote(self) -> None:
        self.run("pg_ctl", "promote", "-w", "-D", self.data)

    def change(self, setting: str, value: str) -> None:
        """While it runs."""
        self.sql(f"ALTER SYSTEM SET {setting} = '{value}'")
        self.sql("SELECT pg_reload_conf()")

    def first_process(self) -> int:
        """The parent of all its others."""
        return int((self.data / "postmaster.pid").read_text().split()[0])

    def kill(self) -> None:
        """Ends every process of it as a power cut would, if it is running."""
        with suppress(FileNotFoundError, ProcessLookupError):
            first = self.first_process()
            os.kill(first, signal.SIGSTOP)
            for process in [*Path(f"/proc/{first}/task/{first}/children").read_text().split(), str(first)]:
                os.kill(int(process), signal.SIGKILL)
        # Its next start refuses while one of them is still attached to the shared memory.
        time.sleep(0.5)
        for stale in [self.data / "postmaster.pid", *self.folder.glob(".s.PGSQL.*")]:
            stale.unlink(missing_ok=True)

    def new_database(self) -> str:
        name = f"test_{secrets.token_hex(8)}"
        self.sql(f"CREATE DATABASE {name}")
        return f"{self.url}/{name}"

    def sql(self, statement: str, url: str | None = None) -> None:
        self.run("psql", url or f"{self.url}/postgres", "-c", statement)

    def run(self, program: str, *arguments: str | Path) -> None:
        debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{program}"))
        command = [debian[-1] if debian else program, *arguments]
        environment = os.environ | self.clock_settings()
        subprocess.run(command, user=self.user, cwd=self.folder, env=environment, check=True, stdout=subprocess.DEVNULL)

    def clock_settings(self) -> dict[str, str]:
        """If the test has set the clock back, by a number of seconds, clock_shim.c takes libfaketime's place."""
        offset = os.environ.get("FAKETIME", "")
        if not offset.startswith("-"):
            return {}
        shim = self.folder / f"clock{offset}.so"
        if not shim.exists():
            source = Path(__file__).with_name("clock_shim.c")
            subprocess.run(["cc", "-shared", "-fPIC", f"-DOFFSET={int(offset)}", source, "-o", shim], check=True)
            shim.chmod(0o755)
        return {"LD_PRELOAD": str(shim)}


if __name__ == "__main__":
    with Postgres() as server:
        code = subprocess.call(sys.argv[1:], env={**os.environ, "MDOC_TEST_POSTGRES": server.url})
    sys.exit(code)
