"""PgBouncer before a throwaway PostgreSQL."""

import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager

from harness.ports import free_port
from harness.postgres import Postgres


@contextmanager
def pgbouncer(postgres: Postgres, mode: str) -> Iterator[int]:
    """Gives its port."""
    port = free_port()
    users, settings = postgres.folder / f"users-{port}", postgres.folder / f"pgbouncer-{port}.ini"
    users.write_text('"test" ""\n')
    settings.write_text(
        f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n"
        f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
        f"auth_type = trust\nauth_file = {users}\npool_mode = {mode}\ndefault_pool_size = 40\n"
    )
    with subprocess.Popen(["pgbouncer", settings], user=postgres.user, stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.02)
            yield port
        finally:
            process.kill()
