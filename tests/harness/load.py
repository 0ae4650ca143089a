"""Readers that keep retrieving in the background."""

import http.client
import threading
from collections import Counter
from typing import Self

from harness.server import Server, exchange, retrieval_request


class Readers:
    """Each retrieval is on a new connection to `url`. `outcomes` counts statuses and errors."""

    def __init__(self, server: Server, url: str, tokens: list[str], count: int = 2) -> None:
        self.server, self.url, self.tokens = server, url, tokens
        self.outcomes: Counter[str] = Counter()
        self.ended = threading.Event()
        self.threads = [threading.Thread(target=self.retrieve) for _ in range(count)]

    def __enter__(self) -> Self:
        for thread in self.threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.ended.set()
        for thread in self.threads:
            thread.join()

    def retrieve(self) -> None:
        while not self.ended.wait(0.01) and len(self.tokens) > len(self.threads):
            request = retrieval_request(self.tokens.pop(), "family_name", "portrait")
            try:
                status, body = exchange(self.server.connect(self.url), "POST", "/identity", request, {})
                self.outcomes["released" if "documents" in body else str(status)] += 1
            except (OSError, http.client.HTTPException) as error:
                self.outcomes[repr(error)] += 1
