"""Readers that keep retrieving in the background."""

import http.client
from collections import Counter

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
