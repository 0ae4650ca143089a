"""ETSI lists as other parties write them. xmlsec1 signs the XML, and cryptography the JSON."""

import base64
import datetime
import hashlib
import json
import subprocess
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa, utils

from harness.server import base64url

TSL = "http://uri.etsi.org/02231/v2#"
DS = "http://www.w3.org/2000/09/xmldsig#"
XADES = "http://uri.etsi.org/01903/v1.3.2#"
EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
SHA256 = "http://www.w3.org/2001/04/xmlenc#sha256"
NATIONAL = "http://uri.etsi.org/TrstSvc/TrustedList/TSLType/EUgeneric"
LIST_OF_LISTS = "http://uri.etsi.org/TrstSvc/TrustedList/TSLType/EUlistofthelists"
QUALIFIED_EAA = "http://uri.etsi.org/TrstSvc/Svctype/EAA/Q"
GRANTED = "http://uri.etsi.org/TrstSvc/TrustedList/Svcstatus/granted"
WITHDRAWN = "http://uri.etsi.org/TrstSvc/TrustedList/Svcstatus/withdrawn"
MDL_ISSUANCE = "http://trust.ec.europa.eu/lists/mDL/SvcType/Issuance"
ACCESS_CA = "http://uri.etsi.org/19602/SvcType/WRPAC/Issuance"
WALLET = "http://uri.etsi.org/19602/SvcType/WalletSolution/Issuance"

PrivateKey = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey


def in_days(days: float) -> str:
    return (datetime.datetime.now(datetime.UTC) + datetime.timedelta(days)).strftime("%Y-%m-%dT%H:%M:%SZ")


@dataclass
class Party:
    """A self-signed certificate with its key: a root by the IACA profile, or else a signer."""

    name: str
    country: str = "NL"
    is_ca: bool = True
    days: int = 3000
    key: PrivateKey = field(default_factory=lambda: ec.generate_private_key(ec.SECP256R1()))

    def __post_init__(self) -> None:
        name = x509.Name.from_rfc4514_string(f"CN={self.name},C={self.country}")
        now, public = datetime.datetime.now(datetime.UTC), self.key.public_key()
        period = (now - datetime.timedelta(400), now + datetime.timedelta(self.days))
        usage = x509.KeyUsage(not self.is_ca, False, False, False, False, self.is_ca, self.is_ca, False, False)
        builder = (
            x509.CertificateBuilder(name, name, public, x509.random_serial_number(), *period)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
            .add_extension(usage, critical=True)
            .add_extension(x509.BasicConstraints(self.is_ca, 0 if self.is_ca else None), critical=True)
            .add_extension(x509.IssuerAlternativeName([x509.RFC822Name("pki@example.com")]), critical=False)
        )
        self.certificate = builder.sign(self.key, hashes.SHA256())
        self.der = self.certificate.public_bytes(serialization.Encoding.DER)
        self.pem = self.certificate.public_bytes(serialization.Encoding.PEM)
        self.sha256 = hashlib.sha256(self.der).hexdigest()

    def save(self, path: str) -> str:
        Path(path).write_bytes(self.pem)
        return path


def der_of(file: Path | str) -> bytes:
    return x509.load_pem_x509_certificate(Path(file).read_bytes()).public_bytes(serialization.Encoding.DER)


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _names(tag: str, name: str) -> str:
    return f'<{tag}><Name xml:lang="nl">Naam</Name><Name xml:lang="en">{escape(name)}</Name></{tag}>'


def _identity(der: bytes) -> str:
    certificate = f"<X509Certificate>{base64.encodebytes(der).decode()}</X509Certificate>"
    return f"<ServiceDigitalIdentity><DigitalId>{certificate}</DigitalId></ServiceDigitalIdentity>"


def provider(
    der: bytes,
    name: str = "Fictional Provider",
    service_type: str = QUALIFIED_EAA,
    states: Iterable[tuple[str, str]] = ((GRANTED, "2020-01-01T00:00:00Z"),),
    extensions: str = "",
) -> str:
    """One provider with one service. `states` has its present status and start, and then its history."""
    present, *history = (
        f"<ServiceTypeIdentifier>{service_type}</ServiceTypeIdentifier>{_names('ServiceName', name)}"
        f"{_identity(der)}<ServiceStatus>{status}</ServiceStatus><StatusStartingTime>{since}</StatusStartingTime>"
        for status, since in states
    )
    extensions = extensions and f"<ServiceInformationExtensions>{extensions}</ServiceInformationExtensions>"
    earlier = "".join(f"<ServiceHistoryInstance>{each}</ServiceHistoryInstance>" for each in history)
    return f"""
    <TrustServiceProvider>
      <TSPInformation>{_names("TSPName", name)}</TSPInformation>
      <TSPServices><TSPService>
        <ServiceInformation>{present}{extensions}</ServiceInformation>
        {earlier and f"<ServiceHistory>{earlier}</ServiceHistory>"}
      </TSPService></TSPServices>
    </TrustServiceProvider>"""


def pointer(location: str, signer: Party, territory: str, list_type: str = NATIONAL, media: str = "xml") -> str:
    media_type = "application/vnd.etsi.tsl+xml" if media == "xml" else "application/pdf"
    items = [
        f"<TSLType>{list_type}</TSLType>",
        f"<SchemeTerritory>{territory}</SchemeTerritory>",
        f'<a:MimeType xmlns:a="http://uri.etsi.org/02231/v2/additionaltypes#">{media_type}</a:MimeType>',
    ]
    more = "".join(f"<OtherInformation>{item}</OtherInformation>" for item in items)
    return f"""<OtherTSLPointer>
      <ServiceDigitalIdentities>{_identity(signer.der)}</ServiceDigitalIdentities>
      <TSLLocation>{location}</TSLLocation><AdditionalInformation>{more}</AdditionalInformation>
    </OtherTSLPointer>"""


def xml_list(
    signer: Party,
    providers: Iterable[str] = (),
    sequence: int = 1,
    territory: str = "NL",
    pointers: Iterable[str] = (),
    days: float | None = 90,
) -> str:
    """With its signature still empty. With pointers it is a list of lists, and without `days` it is closed."""
    pointed = "".join(pointers)
    method = "ecdsa-sha256" if isinstance(signer.key, ec.EllipticCurvePrivateKey) else "rsa-sha256"
    digest = f'<ds:DigestMethod Algorithm="{SHA256}"/>'
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<TrustServiceStatusList xmlns="{TSL}" xmlns:ds="{DS}" Id="list">
  <SchemeInformation>
    <TSLVersionIdentifier>6</TSLVersionIdentifier>
    <TSLSequenceNumber>{sequence}</TSLSequenceNumber>
    <TSLType>{LIST_OF_LISTS if pointed else NATIONAL}</TSLType>
    {_names("SchemeOperatorName", "Fictional Supervisor")}
    <SchemeTerritory>{territory}</SchemeTerritory>
    {pointed and f"<PointersToOtherTSL>{pointed}</PointersToOtherTSL>"}
    <ListIssueDateTime>{in_days(-30)}</ListIssueDateTime>
    <NextUpdate>{"" if days is None else f"<dateTime>{in_days(days)}</dateTime>"}</NextUpdate>
  </SchemeInformation>
  <TrustServiceProviderList>{"".join(providers)}
  </TrustServiceProviderList>
  <ds:Signature Id="signature">
    <ds:SignedInfo>
      <ds:CanonicalizationMethod Algorithm="{EXCLUSIVE}"/>
      <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#{method}"/>
      <ds:Reference URI=""><ds:Transforms>
        <ds:Transform Algorithm="{DS}enveloped-signature"/><ds:Transform Algorithm="{EXCLUSIVE}"/>
      </ds:Transforms>{digest}<ds:DigestValue/></ds:Reference>
      <ds:Reference Type="http://uri.etsi.org/01903#SignedProperties" URI="#properties">
        <ds:Transforms><ds:Transform Algorithm="{EXCLUSIVE}"/></ds:Transforms>{digest}<ds:DigestValue/>
      </ds:Reference>
    </ds:SignedInfo>
    <ds:SignatureValue/>
    <ds:KeyInfo><ds:X509Data><ds:X509Certificate>{_base64(signer.der)}</ds:X509Certificate></ds:X509Data></ds:KeyInfo>
    <ds:Object><x:QualifyingProperties xmlns:x="{XADES}" Target="#signature">
      <x:SignedProperties Id="properties"><x:SignedSignatureProperties>
        <x:SigningTime>{in_days(-30)}</x:SigningTime>
        <x:SigningCertificateV2><x:Cert><x:CertDigest>
          {digest}<ds:DigestValue>{_base64(bytes.fromhex(signer.sha256))}</ds:DigestValue>
        </x:CertDigest></x:Cert></x:SigningCertificateV2>
      </x:SignedSignatureProperties></x:SignedProperties>
    </x:QualifyingProperties></ds:Object>
  </ds:Signature>
</TrustServiceStatusList>
"""


IDENTIFIED = [f"{XADES}:SignedProperties", f"{TSL}:TrustServiceStatusList", f"{TSL}:SchemeInformation"]
XMLSEC_OPTIONS = ["--enabled-key-data", "key-name", *(word for name in IDENTIFIED for word in ("--id-attr:Id", name))]


def sign_xml(template: str, signer: Party) -> str:
    with tempfile.TemporaryDirectory() as folder:
        key, file = Path(folder, "key.pem"), Path(folder, "list.xml")
        form = (serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        key.write_bytes(signer.key.private_bytes(*form))
        file.write_text(template)
        command = ["xmlsec1", "--sign", "--privkey-pem", str(key), *XMLSEC_OPTIONS, str(file)]
        return subprocess.check_output(command).decode()


def xmlsec_verification(file: str, signer: Party) -> list[str]:
    """The command, for a list in this file. It leaves the signer's key beside it."""
    form = (serialization.Encoding.PEM, serialization.PublicFormat.SubjectPublicKeyInfo)
    Path(f"{file}.key").write_bytes(signer.key.public_key().public_bytes(*form))
    return ["xmlsec1", "--verify", "--pubkey-pem", f"{file}.key", *XMLSEC_OPTIONS, file]


def json_list(services: Iterable[tuple[str, bytes]], sequence: int = 1, days: float = 90) -> dict[str, Any]:
    """Each service is a type and a certificate."""

    def entity(service_type: str, der: bytes) -> dict[str, Any]:
        name = [{"lang": "en", "value": x509.load_der_x509_certificate(der).subject.rfc4514_string()}]
        identity = {"X509Certificates": [{"val": _base64(der)}]}
        service = {"ServiceName": name, "ServiceDigitalIdentity": identity, "ServiceTypeIdentifier": service_type}
        return {
            "TrustedEntityInformation": {"TEName": name},
            "TrustedEntityServices": [{"ServiceInformation": service}],
        }

    scheme = {
        "LoTEVersionIdentifier": 1,
        "LoTESequenceNumber": sequence,
        "LoTEType": "https://example.com/fictional-list",
        "SchemeOperatorName": [{"lang": "en", "value": "Fictional Commission"}],
        "ListIssueDateTime": in_days(-30),
        "NextUpdate": in_days(days),
    }
    return {"LoTE": {"ListAndSchemeInformation": scheme, "TrustedEntitiesList": [entity(*each) for each in services]}}


def sign_json(payload: dict[str, Any] | str, signer: Party, **more: Any) -> str:
    assert isinstance(signer.key, ec.EllipticCurvePrivateKey)
    header = {"alg": "ES256", "x5c": [_base64(signer.der)], "x5t#S256": base64url(bytes.fromhex(signer.sha256)), **more}
    text = payload if isinstance(payload, str) else json.dumps(payload)
    message = f"{base64url(json.dumps(header).encode())}.{base64url(text.encode())}"
    halves = utils.decode_dss_signature(signer.key.sign(message.encode(), ec.ECDSA(hashes.SHA256())))
    return f"{message}.{base64url(b''.join(half.to_bytes(32) for half in halves))}"
