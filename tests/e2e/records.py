"""A record with every element of a type, made from what `mdoc-server types` says of it."""

import datetime

from support import run_json

from harness.server import base64url


def sample(element, expects=None):
    """A value made from what `types` says of an element."""
    expects, name = expects or element["expects"], element["id"]
    if expects.startswith("an array"):
        return [sample(element, expects.removeprefix("an array, each entry "))] * 2
    if element["members"]:
        return {member["id"]: sample(member) for member in element["members"]}
    by_words = {
        "ISO 3166-1": "ZZ",
        "ISO 3166-2": "ZZ-A",
        "three digits": "037",
        "eight digits": "00000000",
        "country code": "+31 20 555 0100",
        "plus sign": "+31600000000",
        "e-mail": "specimen@example.com",
        "a URL": "https://example.com/anchor",
        "image": base64url(b"\xff\xd8\xff\xe0\xff\xd9"),
        "bytes": "-2EA_w",
        "number": 1,
        "true or false": True,
        "a date": "2099-01-01" if name in ("expiry_date", "CertValidUntil") else "1950-06-15",
        "a time": "2020-02-29T23:59:59Z",
        "any JSON": {"resourceType": "Immunization", "doses": [1, 0.5, -2]},
        "one of ": expects.removeprefix("one of ").split(",")[0],
    }
    if name == "age_in_years":
        return (datetime.datetime.now(datetime.UTC).date() - datetime.timedelta(days=165)).year - 1950
    return next((value for words, value in by_words.items() if words in expects), f"=Spécimen; {name}")


def full_record(doctype):
    return {
        namespace["id"]: {
            name: sample(element)
            for element in namespace["elements"]
            for name in (element["examples"] or [element["id"]])[:2]
        }
        for namespace in run_json("mdoc-server types", doctype)["namespaces"]
    }
