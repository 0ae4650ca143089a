"""What an app provides to its wallet: its storage, and its keys."""

import asyncio
import inspect
import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol

from ._native import mdoc_bindings as native


class Cancelled(Exception):
    """Raise it from a key's method when the holder dismisses the prompt."""


class Storage(Protocol):
    """Named pieces of bytes, which hold personal data and secrets.

    The calls come from the library's threads, and a change must outlast a crash once its call returns.
    """

    def read(self, name: str, /) -> bytes | None:
        """None if nothing has this name."""

    def write(self, name: str, content: bytes, /) -> None:
        """Creates or replaces it, so that a crash leaves either the old content or the new."""

    def remove(self, name: str, /) -> None:
        """It is no error if there is none."""

    def names(self, prefix: str, /) -> Iterable[str]:
        """The whole names that start with this."""


class Keys(Protocol):
    """Private keys on P-256, by name. Each call comes on a thread of its own, and may block."""

    def create(self, name: str, usage: native.KeyUsage, /) -> bytes:
        """Makes a key, in the place of any with this name. Gives its SubjectPublicKeyInfo, or its point."""

    def sign(self, name: str, message: bytes, /) -> bytes:
        """ECDSA with SHA-256 over the whole message. Gives DER, or r and s side by side."""

    def agree(self, name: str, peer: bytes, /) -> bytes:
        """ECDH with this SubjectPublicKeyInfo. It is called only for copies that were fetched with `mac`."""

    def delete(self, name: str, /) -> None:
        """It is no error if there is none."""


class AsyncKeys(Protocol):
    """`Keys`, for an `AsyncWallet`. They run on its caller's loop, and are cancelled with the wallet's call."""

    async def create(self, name: str, usage: native.KeyUsage, /) -> bytes: ...

    async def sign(self, name: str, message: bytes, /) -> bytes: ...

    async def agree(self, name: str, peer: bytes, /) -> bytes: ...

    def delete(self, name: str, /) -> None: ...


class StorageAdapter(native.Storage):
    def __init__(self, storage: Storage) -> None:
        self._storage = storage

    def read(self, name: str) -> bytes | None:
        with _native_errors(f"storage.read({name!r})"):
            return self._storage.read(name)

    def write(self, name: str, content: bytes) -> None:
        with _native_errors(f"storage.write({name!r})"):
            self._storage.write(name, content)

    def remove(self, name: str) -> None:
        with _native_errors(f"storage.remove({name!r})"):
            self._storage.remove(name)

    def names(self, prefix: str) -> list[str]:
        with _native_errors(f"storage.names({prefix!r})"):
            return list(self._storage.names(prefix))


class KeysAdapter(native.Keys):
    def __init__(self, keys: Keys | AsyncKeys) -> None:
        self._keys = keys
        #: The one on which the wallet was last awaited.
        self.app_loop: asyncio.AbstractEventLoop | None = None

    async def create(self, name: str, usage: native.KeyUsage) -> bytes:
        return await self._call("create", name, usage)

    async def sign(self, name: str, message: bytes) -> bytes:
        return await self._call("sign", name, message)

    async def agree(self, name: str, peer: bytes) -> bytes:
        return await self._call("agree", name, peer)

    def delete(self, name: str) -> None:
        with _native_errors(f"keys.delete({name!r})"):
            self._keys.delete(name)

    async def _call(self, method_name: str, *arguments: object) -> bytes:
        with _native_errors(f"keys.{method_name}({arguments[0]!r})"):
            method: Callable[..., Any] = getattr(self._keys, method_name)
            if inspect.iscoroutinefunction(method):
                loop = self.app_loop or asyncio.get_running_loop()
                given = await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(method(*arguments), loop))
            else:
                given = await asyncio.to_thread(method, *arguments)
            # Anything else would fail after the callback has returned, and the wallet would wait for ever.
            return memoryview(given).tobytes()


@contextmanager
def _native_errors(call: str) -> Iterator[None]:
    errors: Any = native.CallbackError
    try:
        yield
    except Cancelled:
        raise errors.Cancelled() from None
    except Exception as error:
        # Only text passes through the native library, so the traceback goes to the log.
        logging.getLogger("mdoc_client").debug("%s failed", call, exc_info=True)
        raise errors.Failed(f"{call} raised {type(error).__name__}: {error}") from error
