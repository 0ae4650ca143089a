"""What a wallet is asked by readers and sites, and offered by issuers.

An answer takes those of the question's elements that the holder approves. An empty list declines.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar
from uuid import UUID

from ._calls import awaited, wait
from ._native import mdoc_bindings as native

Approved = Iterable[native.AskedElement]
Next = TypeVar("Next", "SiteRequest", "AsyncSiteRequest")


def _checked(approved: Approved) -> list[native.AskedElement]:
    elements = list(approved)
    if not all(isinstance(each, native.AskedElement) for each in elements):
        raise TypeError("an answer must be a list of the question's elements")
    return elements


class _ReaderRequest:
    def __init__(self, request: native.ReaderRequest) -> None:
        self._native = request
        self.question = request.question()


class ReaderRequest(_ReaderRequest):
    """The request of a reader that has presented the wallet's code to the issuer."""

    def answer(self, approved: Approved) -> None:
        """After the code `outcome-unknown`, the same answer can be sent again."""
        wait(self._native.answer(_checked(approved)))


class AsyncReaderRequest(_ReaderRequest):
    """`ReaderRequest`, for asyncio."""

    async def answer(self, approved: Approved) -> None:
        await awaited(self._native.answer(_checked(approved)))


@dataclass(frozen=True)
class SiteOutcome(Generic[Next]):
    """What follows the answer to a site."""

    #: The identifiers of what was shared.
    shared: list[str]
    #: The browser must now open this address.
    redirect_uri: str | None
    #: The JSON to hand to the browser, if it brought the request.
    browser_answer: str | None
    #: The site asks for more.
    next: Next | None


class _SiteRequest:
    def __init__(self, request: native.SiteRequest) -> None:
        self._native = request
        self.question = request.question()


class SiteRequest(_SiteRequest):
    """A website's request. It takes one answer."""

    def answer(self, approved: Approved) -> "SiteOutcome[SiteRequest]":
        return _outcome_of(wait(self._native.answer(_checked(approved))), SiteRequest)


class AsyncSiteRequest(_SiteRequest):
    """`SiteRequest`, for asyncio."""

    async def answer(self, approved: Approved) -> "SiteOutcome[AsyncSiteRequest]":
        return _outcome_of(await awaited(self._native.answer(_checked(approved))), AsyncSiteRequest)


def _outcome_of(outcome: native.SiteOutcome, kind: type[Next]) -> SiteOutcome[Next]:
    further = None if outcome.next is None else kind(outcome.next)
    return SiteOutcome(outcome.shared, outcome.redirect_uri, outcome.browser_answer, further)


class _WalletSession:
    def __init__(self, session: native.WalletSession) -> None:
        self._native = session
        #: The content of the QR code.
        self.code = session.code()
        #: The BLE service that the code names.
        self.service_uuid = UUID(bytes=session.service_uuid())


class WalletSession(_WalletSession):
    """One session with one reader nearby. You carry its messages."""

    def receive(self, message: bytes) -> native.Question | None:
        """Reads the reader's message. None if the reader has ended the session."""
        return wait(self._native.receive(message))

    def answer(self, approved: Approved) -> bytes:
        """Gives the message to send."""
        return wait(self._native.answer(_checked(approved)))

    def end(self) -> bytes:
        """Destroys the session's keys and the copies that it has used. Gives the message that tells the reader."""
        return wait(self._native.end())


class AsyncWalletSession(_WalletSession):
    """`WalletSession`, for asyncio."""

    async def receive(self, message: bytes) -> native.Question | None:
        return await awaited(self._native.receive(message))

    async def answer(self, approved: Approved) -> bytes:
        return await awaited(self._native.answer(_checked(approved)))

    async def end(self) -> bytes:
        return await awaited(self._native.end())


class _Offer:
    def __init__(self, offer: native.Offer) -> None:
        self._native = offer
        self.terms = offer.terms()


class Offer(_Offer):
    """An issuer's OpenID4VCI offer, which the holder has opened and not yet accepted."""

    def start_sign_in(self, client_id: str, redirect_uri: str) -> str:
        """Gives the address to open in a browser, which will come back to `redirect_uri`."""
        return wait(self._native.start_sign_in(client_id, redirect_uri))

    def finish_sign_in(self, address: str) -> None:
        """Takes the whole address to which the browser came back. Then call `accept`."""
        wait(self._native.finish_sign_in(address))

    def accept(self, tx_code: str | None = None, *, count: int = 1) -> int:
        """Redeems it, and fetches `count` copies of each document. Gives how many came."""
        return wait(self._native.accept(tx_code, count))


class AsyncOffer(_Offer):
    """`Offer`, for asyncio."""

    async def start_sign_in(self, client_id: str, redirect_uri: str) -> str:
        return await awaited(self._native.start_sign_in(client_id, redirect_uri))

    async def finish_sign_in(self, address: str) -> None:
        await awaited(self._native.finish_sign_in(address))

    async def accept(self, tx_code: str | None = None, *, count: int = 1) -> int:
        return await awaited(self._native.accept(tx_code, count))
