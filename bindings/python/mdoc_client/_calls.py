"""Calling the native library: its errors, its arguments, and waiting for it with or without asyncio."""

import asyncio
import atexit
import dataclasses
import functools
import os
import threading
from collections.abc import Callable, Coroutine, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

from ._native import mdoc_bindings as native

T = TypeVar("T")
Call = Coroutine[Any, Any, T]
Elements = Mapping[str, Iterable[str]]
FilePath = str | os.PathLike[str]


class Error(Exception):
    """Why a call fails. `code` is for programs, and keeps its meaning in every release."""

    def __init__(self, message: str, code: str, is_temporary: bool) -> None:
        super().__init__(message, code, is_temporary)
        self.code = code
        #: Whether the same call may succeed later.
        self.is_temporary = is_temporary

    def __str__(self) -> str:
        return str(self.args[0])


@contextmanager
def own_errors() -> Iterator[None]:
    try:
        yield
    except native.MdocError as error:
        failed: Any = error
        raise Error(failed.reason, failed.code, failed.is_temporary()) from None


async def awaited(call: Call[T]) -> T:
    with own_errors():
        return await call


def wait(call: Call[T]) -> T:
    """Blocks this thread. Ctrl-C cancels the call."""
    future = asyncio.run_coroutine_threadsafe(awaited(call), own_loop())
    try:
        return future.result()
    finally:
        future.cancel()


class _Loop(asyncio.SelectorEventLoop):
    def call_soon(self, callback: Callable[..., object], *args: Any, context: Any = None) -> asyncio.Handle:  # type: ignore[override]
        # UniFFI cancels a callback from another thread by this call, which alone would not wake the loop.
        return self.call_soon_threadsafe(callback, *args, context=context)


def own_loop() -> asyncio.AbstractEventLoop:
    """The loop of blocking calls and of callbacks. A forked process gets its own."""
    with _starting:
        return _start_loop(os.getpid())


@functools.cache
def _start_loop(_process: int) -> asyncio.AbstractEventLoop:
    loop = _Loop()
    threading.Thread(target=loop.run_forever, name="mdoc-client", daemon=True).start()
    native.uniffi_set_default_event_loop(loop)
    return loop


def elements_of(elements: Elements) -> dict[str, list[str]]:
    if not isinstance(elements, Mapping):
        raise TypeError("elements must be a list for each namespace, such as {MDL_NAMESPACE: ['portrait']}")
    return {namespace: listed(ids, "each namespace's elements") for namespace, ids in elements.items()}


def listed(items: Iterable[T], what: str) -> list[T]:
    # Either would be taken apart into its characters.
    if isinstance(items, str | bytes):
        raise TypeError(f"{what} must be a list")
    return list(items)


def path_of(path: FilePath | None) -> str | None:
    return None if path is None else os.fspath(path)


def network_of(
    allow_loopback: bool, allow_networks: Iterable[str], proxy: str | None, proxy_from_environment: bool
) -> native.NetworkOptions:
    return native.NetworkOptions(
        allow_loopback=allow_loopback,
        allow_networks=listed(allow_networks, "allow_networks"),
        proxy=proxy,
        proxy_from_environment=proxy_from_environment,
    )


# UniFFI gives its records a str, and a repr without their fields.
for _kind in vars(native).values():
    if isinstance(_kind, type) and dataclasses.is_dataclass(_kind):
        _kind.__repr__ = _kind.__str__  # type: ignore[method-assign]

_starting = threading.Lock()
atexit.register(native.stop_threads)
