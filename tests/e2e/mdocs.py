"""A reader of mdocs on cbor2 and cryptography alone, which shares no code with ours."""

import hashlib
import re
import zlib

import requests
from cbor2 import CBORTag, dumps, loads
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature, encode_dss_signature

from harness.server import MDL, base64url

HASHES = {-7: hashes.SHA256(), -35: hashes.SHA384(), -36: hashes.SHA512()}


def wrap(item):
    return CBORTag(24, dumps(item))


def jwk(key, curve="P-256"):
    point, width = key.public_key().public_numbers(), (key.key_size + 7) // 8
    return {"kty": "EC", "crv": curve, "x": base64url(point.x.to_bytes(width)), "y": base64url(point.y.to_bytes(width))}


def new_key():
    return ec.generate_private_key(ec.SECP256R1())


def verify_signature(key, algorithm, message, signature):
    if algorithm == -8:
        return key.verify(signature, message)
    r, s = (int.from_bytes(half) for half in (signature[: len(signature) // 2], signature[len(signature) // 2 :]))
    assert len(signature) == 2 * ((key.key_size + 7) // 8)
    return key.verify(encode_dss_signature(r, s), message, ec.ECDSA(HASHES[algorithm]))


def strictly(data):
    """Decodes CBOR, keeping every tag, and insists on the shortest forms."""
    item, rest = next_item(data)
    assert not rest
    return item


def next_item(data):
    major, number, rest = data[0] >> 5, data[0] & 31, data[1:]
    assert number < 28, "an indefinite length"
    size = 0 if number < 24 else 1 << (number - 24)
    if major == 7:
        return loads(data[: 1 + size]), rest[size:]
    if size:
        number, rest = int.from_bytes(rest[:size]), rest[size:]
        assert number >= (24 if size == 1 else 1 << (4 * size)), "not the shortest form"
    if major < 2:
        return (-1 - number if major else number), rest
    if major < 4:
        return (rest[:number] if major == 2 else rest[:number].decode()), rest[number:]
    items = []
    for _ in range({4: number, 5: 2 * number, 6: 1}[major]):
        item, rest = next_item(rest)
        items.append(item)
    if major == 5:
        assert len(set(items[::2])) == number, "a repeated key"
    return (
        items
        if major == 4
        else dict(zip(items[::2], items[1::2], strict=True))
        if major == 5
        else CBORTag(number, items[0])
    ), rest


def unwrap(item):
    assert item.tag == 24
    return strictly(item.value)


def plain(value):
    """The JSON form, having checked that dates and times, and nothing else, have their tags."""
    is_date, is_time = shapes(value)
    assert getattr(value, "tag", None) == (1004 if is_date else 0 if is_time else None), value
    if isinstance(value, dict):
        return {name: plain(each) for name, each in value.items()}
    if isinstance(value, list):
        return [plain(each) for each in value]
    return base64url(value) if isinstance(value, bytes) else getattr(value, "value", value)


def shapes(value):
    text = str(getattr(value, "value", value))
    return re.fullmatch(r"\d{4}-\d\d-\d\d", text), re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ", text)


def verify(issuer_signed, root):
    """Gives the MSO, and the elements in their JSON form."""
    document = strictly(issuer_signed)
    protected, unprotected, payload, signature = document["issuerAuth"]
    assert list(strictly(protected)) == [1] and list(unprotected) == [33]
    signer = x509.load_der_x509_certificate(unprotected[33])
    signer.verify_directly_issued_by(x509.load_pem_x509_certificate(root.read_bytes()))
    verify_signature(
        signer.public_key(), strictly(protected)[1], dumps(["Signature1", protected, b"", payload]), signature
    )
    mso, elements = unwrap(strictly(payload)), {}
    times = [
        f"{signer.not_valid_before_utc:%FT%TZ}",
        *plain(mso["validityInfo"]).values(),
        f"{signer.not_valid_after_utc:%FT%TZ}",
    ]
    assert list(mso["validityInfo"]) == ["signed", "validFrom", "validUntil"] and times == sorted(times)
    for namespace, items in document["nameSpaces"].items():
        for wrapped in items:
            item = unwrap(wrapped)
            assert item["digestID"] < 2**31 and len(item["random"]) >= 16
            assert mso["valueDigests"][namespace][item["digestID"]] == hashlib.sha256(dumps(wrapped)).digest()
            elements.setdefault(namespace, {})[item["elementIdentifier"]] = plain(item["elementValue"])
    return mso, elements


def status_entry(mso):
    return mso["status"]["status_list"]["uri"], mso["status"]["status_list"]["idx"]


def revoked_among(entries):
    """Of these pairs of a status list's address and an index, those whose bit is set now."""
    lists = {
        uri: strictly(strictly(requests.get(uri, timeout=30).content).value[2]) for uri in {uri for uri, _ in entries}
    }
    bits = {uri: zlib.decompress(claims[65533]["lst"]) for uri, claims in lists.items()}
    return {(uri, index) for uri, index in entries if bits[uri][index // 8] >> index % 8 & 1}


def device_response(issuer_signed, key, transcript, doctype=MDL):
    protected = dumps({1: -7})
    signed = dumps(wrap(["DeviceAuthentication", transcript, doctype, wrap({})]))
    r, s = decode_dss_signature(key.sign(dumps(["Signature1", protected, b"", signed]), ec.ECDSA(hashes.SHA256())))
    device = {
        "nameSpaces": wrap({}),
        "deviceAuth": {"deviceSignature": [protected, {}, None, r.to_bytes(32) + s.to_bytes(32)]},
    }
    document = {"docType": doctype, "issuerSigned": strictly(issuer_signed), "deviceSigned": device}
    return dumps({"version": "1.0", "documents": [document], "status": 0})


def leaves(item, path=()):
    """Every value in an mdoc, with where it stands. Digest ids are values, not places."""
    if isinstance(item, bytes) and item.startswith(b"\xd8\x18"):
        return leaves(strictly(item), path)
    if isinstance(item, CBORTag):
        return leaves(unwrap(item) if item.tag == 24 else item.value, path)
    if isinstance(item, dict) and "valueDigests" in path[:-1]:
        return {(path, each) for pair in item.items() for each in pair} | {(path, len(item))}
    if isinstance(item, dict):
        return {leaf for key, each in item.items() if key != "elementValue" for leaf in leaves(each, (*path, key))}
    return {leaf for each in item for leaf in leaves(each, path)} if isinstance(item, list) else {(path, item)}
