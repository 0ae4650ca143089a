"""A verified document."""

import json
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

from ._native import mdoc_bindings as native

MDL_DOCTYPE = "org.iso.18013.5.1.mDL"
MDL_NAMESPACE = "org.iso.18013.5.1"


@dataclass(frozen=True)
class Driving:
    """Whether the holder may drive vehicles of a category. It is true only if that is shown."""

    #: None if the licence's categories were withheld.
    allowed: bool | None
    restrictions: list[native.Restriction]

    def __bool__(self) -> bool:
        return self.allowed is True


class Document:
    """Data that a trusted authority signed. None means withheld or not asked for, and is never a "no"."""

    def __init__(self, verified: native.Document) -> None:
        self._native = verified

    def __repr__(self) -> str:
        return f"<Document {self.doc_type} from {self.authority!r}>"

    @property
    def doc_type(self) -> str:
        return self._native.doc_type()

    @property
    def authority(self) -> str:
        """The name of the root that vouches for it."""
        return self._native.authority()

    @property
    def family_name(self) -> str | None:
        return self._native.family_name()

    @property
    def given_name(self) -> str | None:
        return self._native.given_name()

    @property
    def birth_date(self) -> date | None:
        return _date_of(self._native.birth_date())

    @property
    def document_number(self) -> str | None:
        return self._native.document_number()

    @property
    def expiry_date(self) -> date | None:
        return _date_of(self._native.expiry_date())

    @property
    def portrait(self) -> bytes | None:
        """The picture's file."""
        return self._native.portrait()

    @property
    def has_holder_binding(self) -> bool:
        """Whether the presenter proved that they have the holder's key. If not, compare the portrait."""
        return self._native.has_holder_binding()

    @property
    def is_revocation_checked(self) -> bool:
        """Whether a CRL cleared its signer, and every status list that it names cleared it."""
        return self._native.is_revocation_checked()

    @property
    def warnings(self) -> list[str]:
        """Oddities that did not stop verification."""
        return self._native.warnings()

    @cached_property
    def namespaces(self) -> dict[str, dict[str, Any]]:
        """Every element in its JSON form: bytes as base64url, and dates as text."""
        elements: dict[str, dict[str, Any]] = json.loads(self.to_json())["namespaces"]
        return elements

    def is_over(self, age: int) -> bool | None:
        """What its age statements say of an age. One about another age can answer, as 21 does for 18."""
        return self._native.is_over(age)

    def may_drive(self, category: str, on: date | None = None) -> Driving:
        """For a category such as "B", on that day or else on the day on which it was verified."""
        answer = self._native.may_drive(category, None if on is None else date.isoformat(on))
        return Driving(answer.allowed, answer.restrictions)

    def to_json(self) -> str:
        """All of it, as `mdoc-client verify --json` gives a document."""
        return self._native.to_json()


def documents_of(verified: list[native.Document]) -> list[Document]:
    return [Document(each) for each in verified]


def _date_of(text: str | None) -> date | None:
    return None if text is None else date.fromisoformat(text)
