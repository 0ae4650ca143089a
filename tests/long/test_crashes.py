"""Servers and PostgreSQL die under load, and what the clients were told stays true."""

import random
import shutil
import signal
import subprocess
import time
from contextlib import ExitStack

from support import wait_until

from harness.cutter import Cutter
from harness.postgres import Postgres
from harness.server import ROOT, Server
from harness.workload import Workload


def replicas(stack, first, count):
    first.settings["LOG__LEVEL"] = "info"
    return [
        stack.enter_context(server) for server in [first, *(first.replica(own_ports=True) for _ in range(count - 1))]
    ]


def kill_at_random(servers, times):
    for _ in range(times):
        time.sleep(random.uniform(0, 0.4))
        victim = random.choice(servers)
        assert victim.stop(signal.SIGKILL) == -signal.SIGKILL
        victim.__enter__()


def test_200_kills_break_no_promise(tmp_path, database):
    with ExitStack() as stack:
        servers = replicas(stack, Server.demo(tmp_path / "demo", *database), 3 if database else 1)
        with Workload(servers, pause=0.02) as load:
            kill_at_random(servers, 200)
        print(load.summary())
        assert load.unanswered > 100 and load.check() == []


def test_nor_does_postgres_dying_or_losing_answers(tmp_path):
    with ExitStack() as stack:
        postgres = stack.enter_context(Postgres())
        cutter = stack.enter_context(Cutter(postgres.port))
        url = postgres.new_database().replace(str(postgres.port), str(cutter.server_address[1]), 1)
        servers = replicas(stack, Server.demo(tmp_path / "demo", "--database", url), 3)
        with Workload(servers, pause=0.02) as load:
            cutter.chance = 0.02
            for _ in range(10):
                time.sleep(random.uniform(2, 4))
                postgres.kill()
                postgres.start()
            cutter.chance = 0
        wait_until(lambda: all(server.admin("GET", "/health/ready")[0] == 200 for server in servers))
        print(load.summary(), f"and {cutter.cuts} cuts")
        assert cutter.cuts > 50 and load.check() == []


def test_the_checker_catches_a_build_that_answers_whoever_won(tmp_path):
    for name in subprocess.check_output(
        ["git", "ls-files", "-co", "--exclude-standard"], cwd=ROOT, text=True
    ).splitlines():
        (tmp_path / "copy" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy2(ROOT / name, tmp_path / "copy" / name)
    for name, old, new in (
        (
            "authority/src/retrieval/steps.rs",
            ".spend(token).await?.then_some(())",
            ".spend(token).await.is_ok().then_some(())",
        ),
        # Under another name it can share the build folder, and replaces nothing there.
        ("Cargo.toml", "[dependencies]", '[[bin]]\nname = "broken-server"\npath = "src/main.rs"\n\n[dependencies]'),
    ):
        file = tmp_path / "copy/server" / name
        assert old in file.read_text()
        file.write_text(file.read_text().replace(old, new))
    subprocess.run(
        ["cargo", "build", "--workspace", "--bin", "broken-server", "--target-dir", ROOT / "target"],
        cwd=tmp_path / "copy",
        check=True,
    )
    server = Server.demo(tmp_path / "demo")
    server.program = [shutil.move(ROOT / "target/debug/broken-server", tmp_path)]
    with server:
        with Workload([server], pause=0.02) as load:
            time.sleep(3)
            kill_at_random([server], 3)
        assert any(fault.startswith("yielded 2 times") for fault in load.check())
