"""The verifier's side."""

from collections.abc import Iterable
from uuid import UUID

from ._calls import Elements, FilePath, awaited, elements_of, listed, network_of, own_errors, path_of, wait
from ._document import MDL_DOCTYPE, Document, documents_of
from ._native import mdoc_bindings as native


class _Reader:
    def __init__(
        self,
        *,
        roots: Iterable[bytes] = (),
        trust_file: FilePath | None = None,
        cache_folder: FilePath | None = None,
        name: str | None = None,
        allow_unknown_revocation: bool = False,
        max_wait_seconds: int = 120,
        allow_loopback: bool = False,
        allow_networks: Iterable[str] = (),
        proxy: str | None = None,
        proxy_from_environment: bool = False,
    ) -> None:
        """Trusts `roots`, which are the content of PEM or DER files, and what a trust file has for issuers.

        `name` is what a holder who is asked for consent sees. Only public addresses are reached, and
        directly, unless the last four say otherwise.
        """
        options = native.ReaderOptions(
            roots=listed(roots, "roots"),
            trust_file=path_of(trust_file),
            cache_folder=path_of(cache_folder),
            name=name,
            allow_unknown_revocation=allow_unknown_revocation,
            max_wait_seconds=max_wait_seconds,
            network=network_of(allow_loopback, allow_networks, proxy, proxy_from_environment),
        )
        with own_errors():
            self._native = native.Reader(options)


class Reader(_Reader):
    """Retrieves and verifies documents. Keep one, and share it between threads."""

    def retrieve(
        self, code: str, elements: Elements, *, doc_type: str = MDL_DOCTYPE, retain: bool = False
    ) -> list[Document]:
        """Spends a scanned `mdoc:` code at its issuer. Gives at least one document, or raises `not-returned`."""
        return documents_of(wait(self._native.retrieve(code, elements_of(elements), doc_type, retain)))

    def verify(self, signed: bytes, *, online: bool = True) -> list[Document]:
        """Verifies an mdoc or a JWT that is at hand. Unless it is `online`, revocation is not checked."""
        return documents_of(wait(self._native.verify(signed, online)))

    def refresh_lists(self) -> list[str]:
        """Fetches the trust file's lists now, and gives what is wrong with any."""
        return wait(self._native.refresh_lists())

    def start_session(self, code: str) -> "ReaderSession":
        """Starts a session with a wallet nearby, from its scanned `mdoc:` code."""
        return ReaderSession(self._native, code)


class AsyncReader(_Reader):
    """`Reader`, for asyncio."""

    async def retrieve(
        self, code: str, elements: Elements, *, doc_type: str = MDL_DOCTYPE, retain: bool = False
    ) -> list[Document]:
        return documents_of(await awaited(self._native.retrieve(code, elements_of(elements), doc_type, retain)))

    async def verify(self, signed: bytes, *, online: bool = True) -> list[Document]:
        return documents_of(await awaited(self._native.verify(signed, online)))

    async def refresh_lists(self) -> list[str]:
        return await awaited(self._native.refresh_lists())

    def start_session(self, code: str) -> "AsyncReaderSession":
        return AsyncReaderSession(self._native, code)


class _ReaderSession:
    def __init__(self, reader: native.Reader, code: str) -> None:
        with own_errors():
            self._native = reader.start_session(code)
        #: The BLE service that the wallet offers as the peripheral.
        self.peripheral_uuid = _uuid_of(self._native.peripheral_uuid())
        #: The one that it will look for as the central.
        self.central_uuid = _uuid_of(self._native.central_uuid())

    def request(self, elements: Elements, *, doc_type: str = MDL_DOCTYPE, retain: bool = False) -> bytes:
        """Gives the message that asks for these elements."""
        with own_errors():
            return self._native.request(elements_of(elements), doc_type, retain)

    def end(self) -> bytes:
        """Destroys the session's keys, and gives the message that tells the wallet."""
        with own_errors():
            return self._native.end()


class ReaderSession(_ReaderSession):
    """One session with one wallet. You carry its messages, and requests and answers take turns."""

    def receive(self, message: bytes, *, online: bool = True) -> list[Document]:
        """Verifies the wallet's message. Gives at least one document, or raises `not-returned`."""
        return documents_of(wait(self._native.receive(message, online)))


class AsyncReaderSession(_ReaderSession):
    """`ReaderSession`, for asyncio."""

    async def receive(self, message: bytes, *, online: bool = True) -> list[Document]:
        return documents_of(await awaited(self._native.receive(message, online)))


def _uuid_of(raw: bytes | None) -> UUID | None:
    return None if raw is None else UUID(bytes=raw)
