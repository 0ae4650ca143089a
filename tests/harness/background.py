"""Threads that run for as long as a `with` block."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Self


class Background:
    """`work` must return once `ended` is set. What it raises is raised when the block ends."""

    def __init__(self, work: Callable[[], None], count: int) -> None:
        self.ended = threading.Event()
        self._work = work
        self.count = count

    def __enter__(self) -> Self:
        self._pool = ThreadPoolExecutor(max(self.count, 1))
        self._running = [self._pool.submit(self._work) for _ in range(self.count)]
        return self

    def __exit__(self, *_: object) -> None:
        self.ended.set()
        self._pool.shutdown()
        for each in self._running:
            each.result()
