"""A reader and a wallet for mobile documents (ISO/IEC 18013-5).

Each class whose calls wait has a twin for asyncio, such as `AsyncReader`. A failure raises `Error`.
"""

from ._callbacks import AsyncKeys, Cancelled, Keys, Storage
from ._calls import Error
from ._document import MDL_DOCTYPE, MDL_NAMESPACE, Document, Driving
from ._native.mdoc_bindings import (
    AskedElement,
    Code,
    Device,
    DocumentState,
    HeldCopy,
    HistoryEntry,
    KeyUsage,
    OfferTerms,
    Question,
    Refreshed,
    Renewal,
    Restriction,
)
from ._reader import AsyncReader, AsyncReaderSession, Reader, ReaderSession
from ._requests import (
    AsyncOffer,
    AsyncReaderRequest,
    AsyncSiteRequest,
    AsyncWalletSession,
    Offer,
    ReaderRequest,
    SiteOutcome,
    SiteRequest,
    WalletSession,
)
from ._wallet import AsyncWallet, Wallet

__all__ = [
    "MDL_DOCTYPE",
    "MDL_NAMESPACE",
    "AskedElement",
    "AsyncKeys",
    "AsyncOffer",
    "AsyncReader",
    "AsyncReaderRequest",
    "AsyncReaderSession",
    "AsyncSiteRequest",
    "AsyncWallet",
    "AsyncWalletSession",
    "Cancelled",
    "Code",
    "Device",
    "Document",
    "DocumentState",
    "Driving",
    "Error",
    "HeldCopy",
    "HistoryEntry",
    "KeyUsage",
    "Keys",
    "Offer",
    "OfferTerms",
    "Question",
    "Reader",
    "ReaderRequest",
    "ReaderSession",
    "Refreshed",
    "Renewal",
    "Restriction",
    "SiteOutcome",
    "SiteRequest",
    "Storage",
    "Wallet",
    "WalletSession",
]
