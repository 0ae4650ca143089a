"""Readers that keep retrieving in the background, and what a load costs."""

import http.client
import os
from collections import Counter
from pathlib import Path

from harness.background import Background
from harness.server import Server, exchange, retrieval_request


class Readers(Background):
    """Each retrieval is on a new connection to `url`. `outcomes` counts statuses and errors."""

    def __init__(self, server: Server, url: str, tokens: list[str], count: int = 2) -> None:
        self.server, self.url, self.tokens = server, url, tokens
        self.outcomes: Counter[str] = Counter()
        super().__init__(self.retrieve, count)

    def retrieve(self) -> None:
        while not self.ended.wait(0.01) and len(self.tokens) > self.count:
            request = retrieval_request(self.tokens.pop(), "family_name", "portrait")
            try:
                status, body = exchange(self.server.connect(self.url), "POST", "/identity", request, {})
                self.outcomes["released" if "documents" in body else str(status)] += 1
            except (OSError, http.client.HTTPException) as error:
                self.outcomes[repr(error)] += 1


def cpu_seconds(service_pid: int, database_pid: int | None) -> float:
    """In user space and in the kernel, with all of its database's processes."""
    ticks = 0
    for file in Path("/proc").glob("[0-9]*/stat"):
        try:
            fields = file.read_text().rsplit(")", 1)[1].split()
        except OSError:
            continue
        pid, parent = int(file.parent.name), int(fields[1])
        if pid == service_pid or database_pid in (pid, parent):
            ticks += sum(map(int, fields[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")
