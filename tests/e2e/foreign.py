"""Somebody else's authority, on cryptography and cbor2 alone: certificates, CRLs, mdocs and status lists."""

import base64
import datetime
import hashlib
import json
import os
import zlib
from dataclasses import dataclass
from pathlib import Path

from cbor2 import CBORTag, dumps
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature
from mdocs import new_key, wrap

from harness.server import MDL, NAMESPACE, base64url

NOW = datetime.datetime.now(datetime.UTC).replace(microsecond=0)
DAY = datetime.timedelta(1)
DOCUMENT_SIGNER, JWS_SIGNER, PID_SIGNER = "1.0.18013.5.1.2", "1.0.18013.5.1.3", "1.3.130.2.0.0.1.2"
TLS_CLIENT = "1.3.6.1.5.5.7.3.2"
PEM = serialization.Encoding.PEM


@dataclass
class Party:
    """A certificate and its key, also saved as NAME.pem and NAME.key."""

    certificate: x509.Certificate
    key: object
    issuer: "Party | None"

    def chain(self):
        """Without the root."""
        own = self.certificate.public_bytes(serialization.Encoding.DER)
        return [own, *self.issuer.chain()] if self.issuer else []

    def sign_x509(self, builder):
        if isinstance(self.key, rsa.RSAPrivateKey):
            return builder.sign(self.key, hashes.SHA256(), rsa_padding=padding.PSS(padding.MGF1(hashes.SHA256()), 32))
        return builder.sign(self.key, hashes.SHA256())

    def sign(self, message):
        if not isinstance(self.key, ec.EllipticCurvePrivateKey):
            return self.key.sign(message)
        width = (self.key.key_size + 7) // 8
        digest = hashes.SHA256() if width == 32 else hashes.SHA384() if width <= 48 else hashes.SHA512()
        return b"".join(half.to_bytes(width) for half in decode_dss_signature(self.key.sign(message, ec.ECDSA(digest))))

    def sign1(self, payload, header=None, algorithm=-7):
        protected = dumps({1: algorithm, **(header or {})})
        chain = self.chain()
        unprotected = {33: chain if len(chain) > 1 else chain[0]} if chain else {}
        return [protected, unprotected, payload, self.sign(dumps(["Signature1", protected, b"", payload]))]

    def jwt(self, claims, **header):
        chain = [base64.b64encode(der).decode() for der in self.chain()]
        parts = [{"alg": "ES256", "x5c": chain, **header}, claims]
        signed = ".".join(base64url(json.dumps(part).encode()) for part in parts)
        return f"{signed}.{base64url(self.sign(signed.encode()))}"


def certify(name, issuer=None, *purposes, place="C=ZZ", key=None, path_length=None, more=(), is_ca=None):
    """Without purposes it is a CA, unless `is_ca` says otherwise."""
    key, is_ca = key or new_key(), not purposes if is_ca is None else is_ca
    subject = x509.Name.from_rfc4514_string(",".join(filter(None, [f"CN={name}", place])))
    party = Party(None, key, issuer)
    above = issuer.certificate.subject if issuer else subject
    builder = x509.CertificateBuilder(
        above, subject, key.public_key(), x509.random_serial_number(), NOW - 9 * DAY, NOW + 99 * DAY
    )
    usage = x509.KeyUsage(not is_ca, False, False, False, False, is_ca, is_ca, False, False)
    extensions = [(usage, True), (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False), *more]
    if is_ca:
        extensions.append((x509.BasicConstraints(ca=True, path_length=path_length), True))
    if purposes:
        extensions.append((x509.ExtendedKeyUsage(map(x509.ObjectIdentifier, purposes)), True))
    for extension, critical in extensions:
        builder = builder.add_extension(extension, critical)
    party.certificate = (issuer or party).sign_x509(builder)
    Path(f"{name}.pem").write_bytes(party.certificate.public_bytes(PEM))
    Path(f"{name}.key").write_bytes(
        key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    return party


def crl(file, issuer, *revoked, more=(), number=1):
    builder = x509.CertificateRevocationListBuilder(issuer.certificate.subject, NOW - DAY, NOW + DAY)
    for party in revoked:
        entry = x509.RevokedCertificateBuilder(party.certificate.serial_number, NOW - DAY)
        builder = builder.add_revoked_certificate(entry.build())
    for extension, critical in [(x509.CRLNumber(number), False), *more]:
        builder = builder.add_extension(extension, critical)
    Path(file).write_bytes(issuer.sign_x509(builder).public_bytes(PEM))
    return file


def crl_point(part):
    """A certificate's extension, which names one part of a divided CRL."""
    return x509.CRLDistributionPoints([x509.DistributionPoint(part_name(part), None, None, None)]), False


def issuing_point(part, critical=False, reasons=None, indirect=False):
    """The extension by which a CRL says which part it is."""
    return x509.IssuingDistributionPoint(part_name(part), None, False, False, reasons, indirect, False), critical


def part_name(part):
    return [x509.UniformResourceIdentifier(f"http://crl.example.com/{part}.crl")]


def mdoc(signer, doctype=MDL, elements=None, algorithm=-7, **in_mso):
    """A DeviceResponse without device authentication."""
    namespace = NAMESPACE if doctype == MDL else doctype
    items = [
        wrap({"digestID": number, "random": os.urandom(16), "elementIdentifier": name, "elementValue": value})
        for number, (name, value) in enumerate((elements or {"family_name": "Specimen"}).items())
    ]
    point = new_key().public_key().public_numbers()
    times = {"signed": NOW - DAY, "validFrom": NOW - DAY, "validUntil": NOW + 9 * DAY}
    mso = {
        "version": "1.0",
        "digestAlgorithm": "SHA-256",
        "valueDigests": {namespace: dict(enumerate(hashlib.sha256(dumps(item)).digest() for item in items))},
        "deviceKeyInfo": {"deviceKey": {1: 2, -1: 1, -2: point.x.to_bytes(32), -3: point.y.to_bytes(32)}},
        "docType": doctype,
        "validityInfo": {name: CBORTag(0, f"{time:%FT%TZ}") for name, time in times.items()},
        **in_mso,
    }
    signed = {"nameSpaces": {namespace: items}, "issuerAuth": signer.sign1(dumps(wrap(mso)), algorithm=algorithm)}
    return dumps({"version": "1.0", "documents": [{"docType": doctype, "issuerSigned": signed}], "status": 0})


def status_list(file, signer, uri, *, bits=b"\0", width=1, identifiers=None, age=DAY / 24, times=None, algorithm=-7):
    """With `identifiers`, an identifier list."""
    if identifiers is None:
        kind, content = "status", {65533: {"bits": width, "lst": zlib.compress(bits)}}
    else:
        kind, content = "identifier", {65530: {"identifiers": {each: {} for each in identifiers}}}
    times = {4: int((NOW + DAY).timestamp())} if times is None else times
    claims = dumps({2: uri, 6: int((NOW - age).timestamp()), **times, **content})
    Path(file).write_bytes(dumps(CBORTag(18, signer.sign1(claims, {16: f"application/{kind}list+cwt"}, algorithm))))
    return file
