"""The holder's side."""

import asyncio
import os
from collections.abc import Iterable
from contextlib import suppress

from ._callbacks import AsyncKeys, Keys, KeysAdapter, Storage, StorageAdapter
from ._calls import (
    Call,
    Elements,
    FilePath,
    T,
    awaited,
    elements_of,
    listed,
    network_of,
    own_errors,
    own_loop,
    path_of,
    wait,
)
from ._document import MDL_DOCTYPE
from ._native import mdoc_bindings as native
from ._requests import (
    AsyncOffer,
    AsyncReaderRequest,
    AsyncSiteRequest,
    AsyncWalletSession,
    Offer,
    ReaderRequest,
    SiteRequest,
    WalletSession,
)


class _Wallet:
    def __init__(
        self,
        storage: Storage | FilePath,
        keys: Keys | AsyncKeys | None = None,
        *,
        site_roots: Iterable[bytes] = (),
        trust_file: FilePath | None = None,
        allow_loopback: bool = False,
        allow_networks: Iterable[str] = (),
        proxy: str | None = None,
        proxy_from_environment: bool = False,
    ) -> None:
        """Goes on from what a storage or a folder holds. Without `keys`, unencrypted ones are kept there too.

        `site_roots`, and what a trust file has for readers, are trusted for the signers of requests.
        """
        options = native.WalletOptions(
            site_roots=listed(site_roots, "site_roots"),
            trust_file=path_of(trust_file),
            network=network_of(allow_loopback, allow_networks, proxy, proxy_from_environment),
        )
        self._keys = None if keys is None else KeysAdapter(keys)
        with own_errors():
            if isinstance(storage, str | os.PathLike):
                self._native = native.Wallet.in_folder(os.fspath(storage), self._keys, options)
            else:
                self._native = native.Wallet(StorageAdapter(storage), self._keys, options)

    @property
    def device_id(self) -> str | None:
        """The issuer's name for this device. None unless it is enrolled."""
        return self._native.device_id()

    def copies(self) -> list[native.HeldCopy]:
        """What the wallet can show to sites and to readers nearby."""
        with own_errors():
            return self._native.copies()

    def history(self) -> list[native.HistoryEntry]:
        """What was shared, the oldest first."""
        with own_errors():
            return self._native.history()

    def clear_history(self) -> None:
        with own_errors():
            self._native.clear_history()

    def take_warnings(self) -> list[str]:
        """What has gone wrong since this was last called, without stopping a call."""
        return self._native.take_warnings()


class Wallet(_Wallet):
    """One holder's documents: at most one enrolment, and any number of accepted offers."""

    def device_key(self) -> bytes:
        """The SubjectPublicKeyInfo of the key that enrols, for a key attestation."""
        return wait(self._native.device_key())

    def enroll(
        self,
        issuer_url: str,
        code: str,
        roots: Iterable[bytes],
        *,
        device_name: str | None = None,
        key_attestation: str | None = None,
    ) -> None:
        """Spends an enrolment code. After the code `outcome-unknown`, call it again."""
        wait(self._native.enroll(issuer_url, code, listed(roots, "roots"), device_name, key_attestation))

    def forget_enrollment(self) -> None:
        """Deletes the enrolment with its keys and copies, so that the wallet can enrol again."""
        wait(self._native.forget_enrollment())

    def open_offer(self, link: str, roots: Iterable[bytes], *, web_roots: Iterable[bytes] = ()) -> Offer:
        """Asks an offer's issuer what is on offer. Its documents must chain to `roots`."""
        return Offer(wait(self._native.open_offer(link, listed(roots, "roots"), listed(web_roots, "web_roots"))))

    def show_code(
        self, elements: Elements, *, doc_type: str = MDL_DOCTYPE, ask: bool = True, offline: bool = False
    ) -> native.Code:
        """A code for one retrieval of at most these elements. With `ask`, the holder decides when a reader has come."""
        return wait(self._native.show_code(elements_of(elements), doc_type, ask, offline))

    def next_request(self, wait_seconds: int = 120) -> ReaderRequest | None:
        """Waits for the reader that presents the code on show. `cancelled` says that a second one has too."""
        request = wait(self._native.next_request(wait_seconds))
        return None if request is None else ReaderRequest(request)

    def fetch(self, count: int, *, doc_type: str = MDL_DOCTYPE, mac: bool = False) -> int:
        """Fetches copies, and gives how many came."""
        return wait(self._native.fetch(count, doc_type, mac))

    def refresh(self) -> native.Refreshed:
        """Reads the account, and brings every copy and the history up to date. Call it daily."""
        return wait(self._native.refresh())

    def check_copies(self) -> list[native.Renewal]:
        """For the moment before a copy is shown: replaces those that a public list shows to be revoked."""
        return wait(self._native.check_copies())

    def open_link(self, link: str, *, origin: str = "") -> SiteRequest:
        """Opens a site's link. For an `mdoc:` link, `origin` is the domain that it came from."""
        return SiteRequest(wait(self._native.open_link(link, origin)))

    def open_from_browser(self, requests: str, origin: str) -> SiteRequest:
        """Reads the JSON `{"requests": […]}` that the page at `origin` gave to the browser."""
        return SiteRequest(wait(self._native.open_from_browser(requests, origin)))

    def start_session(self, *, as_peripheral: bool = True) -> WalletSession:
        """Starts a session with a reader nearby, over BLE."""
        with own_errors():
            return WalletSession(self._native.start_session(as_peripheral))

    def devices(self) -> list[native.Device]:
        return wait(self._native.devices())

    def revoke_device(self, device_id: str) -> None:
        """Revokes one of the holder's devices, with its codes and copies."""
        wait(self._native.revoke_device(device_id))

    def set_retrieval(self, enabled: bool) -> bool:
        """Turns server retrieval off or on, and gives whether it is on."""
        return wait(self._native.set_retrieval(enabled))


class AsyncWallet(_Wallet):
    """`Wallet`, for asyncio."""

    async def device_key(self) -> bytes:
        return await self._await(self._native.device_key())

    async def enroll(
        self,
        issuer_url: str,
        code: str,
        roots: Iterable[bytes],
        *,
        device_name: str | None = None,
        key_attestation: str | None = None,
    ) -> None:
        await self._await(self._native.enroll(issuer_url, code, listed(roots, "roots"), device_name, key_attestation))

    async def forget_enrollment(self) -> None:
        await self._await(self._native.forget_enrollment())

    async def open_offer(self, link: str, roots: Iterable[bytes], *, web_roots: Iterable[bytes] = ()) -> AsyncOffer:
        opening = self._native.open_offer(link, listed(roots, "roots"), listed(web_roots, "web_roots"))
        return AsyncOffer(await self._await(opening))

    async def show_code(
        self, elements: Elements, *, doc_type: str = MDL_DOCTYPE, ask: bool = True, offline: bool = False
    ) -> native.Code:
        return await self._await(self._native.show_code(elements_of(elements), doc_type, ask, offline))

    async def next_request(self, wait_seconds: int = 120) -> AsyncReaderRequest | None:
        request = await self._await(self._native.next_request(wait_seconds))
        return None if request is None else AsyncReaderRequest(request)

    async def fetch(self, count: int, *, doc_type: str = MDL_DOCTYPE, mac: bool = False) -> int:
        return await self._await(self._native.fetch(count, doc_type, mac))

    async def refresh(self) -> native.Refreshed:
        return await self._await(self._native.refresh())

    async def check_copies(self) -> list[native.Renewal]:
        return await self._await(self._native.check_copies())

    async def open_link(self, link: str, *, origin: str = "") -> AsyncSiteRequest:
        return AsyncSiteRequest(await self._await(self._native.open_link(link, origin)))

    async def open_from_browser(self, requests: str, origin: str) -> AsyncSiteRequest:
        return AsyncSiteRequest(await self._await(self._native.open_from_browser(requests, origin)))

    def start_session(self, *, as_peripheral: bool = True) -> AsyncWalletSession:
        self._prepare_callbacks()
        with own_errors():
            return AsyncWalletSession(self._native.start_session(as_peripheral))

    async def devices(self) -> list[native.Device]:
        return await self._await(self._native.devices())

    async def revoke_device(self, device_id: str) -> None:
        await self._await(self._native.revoke_device(device_id))

    async def set_retrieval(self, enabled: bool) -> bool:
        return await self._await(self._native.set_retrieval(enabled))

    async def _await(self, call: Call[T]) -> T:
        self._prepare_callbacks()
        return await awaited(call)

    def _prepare_callbacks(self) -> None:
        if self._keys is not None:
            own_loop()
            with suppress(RuntimeError):
                self._keys.app_loop = asyncio.get_running_loop()
