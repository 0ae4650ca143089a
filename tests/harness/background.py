"""Threads that run for as long as a `with` block."""

import threading
from collections.abc import Callable
from typing import Self


class Background:
    """`work` must return once `ended` is set."""

    def __init__(self, work: Callable[[], None], count: int) -> None:
        self.ended = threading.Event()
        self.threads = [threading.Thread(target=work) for _ in range(count)]

    def __enter__(self) -> Self:
        for thread in self.threads:
            thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.ended.set()
        for thread in self.threads:
            thread.join()
