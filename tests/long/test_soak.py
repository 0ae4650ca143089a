"""Twenty minutes of steady load on each database at once."""

import os
import statistics
import time
from contextlib import ExitStack

from harness.server import Server
from harness.workload import Workload

MINUTES, SAMPLES = 20, 120


def measures(server):
    return {
        "memory": server.memory_mb("VmRSS"),
        "descriptors": len(os.listdir(f"/proc/{server.process.pid}/fd")),
        "tokens": server.query("SELECT count(*) FROM tokens"),
        "used ids": server.query("SELECT count(*) FROM used_ids"),
        "bytes": server.database_bytes(),
    }


def test_memory_descriptors_and_tables_level_off(tmp_path, postgres):
    with ExitStack() as stack:
        demos = [
            Server.demo(tmp_path / "sqlite"),
            Server.demo(tmp_path / "postgres", "--database", postgres.new_database()),
        ]
        # Half the tokens are never presented, and are left to the purge.
        loads = [
            stack.enter_context(Workload([stack.enter_context(demo)], period=0.6, writes=False, life=20))
            for demo in demos
        ]
        samples = [time.sleep(MINUTES * 60 / SAMPLES) or [measures(demo) for demo in demos] for _ in range(SAMPLES)]
    for load, history in zip(loads, zip(*samples, strict=True), strict=True):
        print(load.summary())
        assert load.faults + load.repeats() == [] and load.unanswered == 0 and len(load.yields) > 10_000
        for name in history[0]:
            # A device's token is remembered for five minutes past its end, so the first half is growth.
            third, last = (
                statistics.mean(each[name] for each in history[SAMPLES * at // 4 :][: SAMPLES // 4]) for at in (2, 3)
            )
            print(f"{name}: {third:,.0f}, then {last:,.0f}")
            assert last < third * 1.1 + 3, name
