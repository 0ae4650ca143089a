"""Reading ETSI's lists: real ones, other countries' spellings, and each way to cheat."""

import base64
import gzip
import json
import re
import subprocess
from pathlib import Path

import pytest
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, padding, rsa
from lxml import etree
from support import run, run_json

from harness import etsi
from harness.etsi import DS, EXCLUSIVE, GRANTED, TSL, WITHDRAWN, Party, in_days, provider, sign_xml, xml_list

SIGNER = Party("Fictional Signer", is_ca=False)
MEMBER = Party("Fictional Member")
FORGER = Party("Forger")
FORGED = provider(FORGER.der, "Forger")
TEMPLATE = xml_list(SIGNER, [provider(MEMBER.der)], sequence=7)


def verify(text, *more, signer=SIGNER, code=0):
    Path("list").write_bytes(text if isinstance(text, bytes) else text.encode())
    return run_json(f"mdoc-vical verify list --root {signer.save('signer.pem')}", *more, code=code)


def listed(result, member="entries"):
    return [entry["sha256"] for entry in result[member]]


def changed(text, old, new):
    assert old in text, old
    return text.replace(old, new, 1)


def part(text, tag):
    return re.search(rf"<{tag}[ >].*</{tag}>", text, re.DOTALL)[0]


def test_the_real_lists_give_exactly_their_entries(corpus):
    folder = corpus / "etsi"
    expected = json.loads((folder / "EXPECTED.json").read_text())
    assert len(expected) == 4
    for name, facts in expected.items():
        command = f"mdoc-vical verify {folder / name} --root {folder / facts['signer']}"
        result = run_json(command, "--at", facts["verifies_at"])
        found = [result[key] for key in ("type", "version", "issue_id", "date", "next_update", "entities", "services")]
        keys = ("type", "version", "sequence", "issued", "next_update", "entities", "service_count")
        assert found == [facts[key] for key in keys]
        assert len(result["pointers"]) == facts["pointers"]

        active = [each for each in facts.get("services", []) if each.get("status") != "deprecated"]
        member, other = ("wallet_providers", "entries") if "wallet" in name else ("entries", "wallet_providers")
        assert [(each["sha256"], each["not_after"]) for each in result[member]] == [
            (each["sha256"], each["not_after"]) for each in active
        ]
        # The age list's first says that it is a CA, and may not sign certificates.
        anchors = [each["ca"] and not each["sha256"].startswith("072fc42e") for each in active]
        assert [each["is_trust_anchor"] for each in result[member]] == anchors
        assert result[other] == result["reader_cas"] == []
        assert "stale" in run(command, "--at", "2028-01-01T00:00:00Z", code=1)

    everyone = Path("signers.pem")
    everyone.write_text("".join(file.read_text() for file in (folder / "signers").iterdir()))
    text = run(f"mdoc-vical verify {folder}/eu-lotl-388.xml --root {everyone} --at 2026-07-01T00:00:00Z")
    assert len(re.findall(r"^[A-Z]{2} +http", text, re.MULTILINE)) == 31, "neither the PDFs nor itself"


def with_prefix(template):
    prefixed = re.sub(r"<(/?)(?![\w]+:|\?)(?=\w)", r"<\1tsl:", template).replace("ds:", "sig:")
    return prefixed.replace('xmlns="', 'xmlns:unused="urn:unused" xmlns:tsl="').replace("xmlns:ds=", "xmlns:sig=")


def with_default_namespace_in_signature(template):
    start = template.index("<ds:Signature ")
    return template[:start] + template[start:].replace("ds:", "").replace("<Signature ", f'<Signature xmlns="{DS}" ')


def with_extensions(template):
    known = (
        '<Extension Critical="true"><TakenOverBy><URI xml:lang="en">https://example.com</URI></TakenOverBy></Extension>'
    )
    harmless = '<Extension Critical="false"><n:Own xmlns:n="urn:national" n:a="&#13;&lt;"/></Extension>'
    extensions = f"<ServiceInformationExtensions>{known}{harmless}</ServiceInformationExtensions>"
    return changed(template, "</ServiceInformation>", f"{extensions}</ServiceInformation>")


INCLUSIVE = f'<ds:Transform Algorithm="{EXCLUSIVE}"><e:InclusiveNamespaces xmlns:e="{EXCLUSIVE}" PrefixList="ds #default"/></ds:Transform>'
BEFORE_SIGNING = {
    "prefixes": with_prefix,
    "default namespace": with_default_namespace_in_signature,
    "extensions": with_extensions,
    "version 5": lambda text: changed(text, ">6<", ">5<").replace("SigningCertificateV2", "SigningCertificate"),
    "reference by id": lambda text: changed(text, 'URI=""', 'URI="#list"'),
    "inclusive prefixes": lambda text: text.replace(f'<ds:Transform Algorithm="{EXCLUSIVE}"/>', INCLUSIVE),
    "sha-512": lambda text: text.replace("#sha256", "#sha512", 2).replace("ecdsa-sha256", "ecdsa-sha512"),
    "style sheet": lambda text: changed(text, "?>", '?><?xml-stylesheet href="a.xsl"?><!-- Ελλάδα -->'),
    "spaces around values": lambda text: changed(text, GRANTED, f"\n  {GRANTED}\n"),
    "one line": lambda text: re.sub(r">\s+<", "><", text),
}
AFTER_SIGNING = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "byte order mark": lambda text: text.encode("utf-8-sig"),
    "no declaration": lambda text: text.split("?>", 1)[1].encode(),
    "utf-16": lambda text: text.replace("UTF-8", "UTF-16").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "base64": lambda text: base64.encodebytes(text.encode()),
    "cdata": lambda text: changed(text, GRANTED, f"<![CDATA[{GRANTED}]]>").encode(),
    "character references": lambda text: changed(text, "Fictional Provider", "&#70;ictional&#x20;Provider").encode(),
}


@pytest.mark.parametrize("form", [*BEFORE_SIGNING, *AFTER_SIGNING])
def test_another_countrys_spelling_gives_the_same_entries(form):
    signed = sign_xml(BEFORE_SIGNING.get(form, str)(TEMPLATE), SIGNER)
    result = verify(AFTER_SIGNING.get(form, str.encode)(signed))
    assert (listed(result), result["entries"][0]["name"], result["issue_id"]) == (
        [MEMBER.sha256],
        "Fictional Provider",
        7,
    )


def test_rsa_signs_by_either_padding_but_not_with_a_short_key():
    signer = Party("RSA", is_ca=False, key=rsa.generate_private_key(65537, 2048))
    signed = sign_xml(xml_list(signer, [provider(MEMBER.der)]), signer)
    assert listed(verify(signed, signer=signer)) == [MEMBER.sha256]

    # xmlsec1 1.2 has no PSS, so libxml2 canonicalises and cryptography signs.
    tree = etree.fromstring(
        changed(signed, "2001/04/xmldsig-more#rsa-sha256", "2007/05/xmldsig-more#sha256-rsa-MGF1").encode()
    )
    message = etree.tostring(tree.find(f".//{{{DS}}}SignedInfo"), method="c14n", exclusive=True)
    signature = signer.key.sign(message, padding.PSS(padding.MGF1(hashes.SHA256()), 32), hashes.SHA256())
    tree.find(f".//{{{DS}}}SignatureValue").text = base64.b64encode(signature)
    assert listed(verify(etree.tostring(tree), signer=signer)) == [MEMBER.sha256]

    weak = Party("Weak", is_ca=False, key=rsa.generate_private_key(65537, 1024))
    assert "too short" in verify(sign_xml(xml_list(weak), weak), signer=weak, code=1)["error"]
    larger = Party("P-384", is_ca=False, key=ec.generate_private_key(ec.SECP384R1()))
    assert verify(sign_xml(xml_list(larger), larger), signer=larger)["verified"]


def test_a_list_of_several_megabytes():
    members = [Party(f"Member {number}") for number in range(30)]
    others = [provider(MEMBER.der, service_type="http://uri.etsi.org/TrstSvc/Svctype/CA/QC")] * 4000
    signed = sign_xml(xml_list(SIGNER, [*others, *(provider(each.der) for each in members)]), SIGNER)
    assert len(signed) > 5_000_000
    result = verify(signed)
    assert (listed(result), result["services"]) == ([each.sha256 for each in members], 4030)


def test_only_services_that_are_active_now_and_of_a_whole_type_count():
    parties = [Party(f"Member {number}") for number in range(6)]
    long_ago = "2020-01-01T00:00:00Z"
    providers = [
        provider(parties[0].der, states=[(WITHDRAWN, in_days(2)), (GRANTED, long_ago)]),
        provider(parties[1].der, states=[(GRANTED, in_days(2)), (WITHDRAWN, long_ago)]),
        provider(parties[2].der, states=[(WITHDRAWN, in_days(-2)), (GRANTED, long_ago)]),
        provider(parties[3].der, states=[(GRANTED + "-in-part", long_ago)]),
        provider(parties[4].der, service_type=etsi.QUALIFIED_EAA + "Validation"),
        provider(b"no certificate", "Careless"),
    ]
    signed = sign_xml(xml_list(SIGNER, providers), SIGNER)
    result = verify(signed)
    assert listed(result) == [parties[0].sha256] and "Careless" in result["warnings"][0]
    assert listed(verify(signed, "--at", in_days(3))) == [parties[1].sha256]

    # A comment is not signed, so anyone can put one where it would cut a type short.
    assert listed(verify(changed(signed, "EAA/QValidation", "EAA/Q<!-- -->Validation"))) == [parties[0].sha256]
    closed = verify(sign_xml(xml_list(SIGNER, providers, days=None), SIGNER))
    assert listed(closed) == [] and "closed" in closed["warnings"][-1]


def with_forged_root(signed):
    """The signed list is moved into the signature, where a reference to its Id still finds it."""
    signature = part(signed, "ds:Signature")
    genuine = part(signed, "TrustServiceStatusList").replace(signature, "")
    forged = changed(signed, "<TrustServiceProviderList>", f"<TrustServiceProviderList>{FORGED}")
    return changed(changed(forged, 'Id="list"', 'Id="forged"'), "</ds:Object>", f"{genuine}</ds:Object>")


def resigned(old, new):
    return lambda _: sign_xml(changed(TEMPLATE, old, new), SIGNER)


def edited(old, new):
    return lambda signed: changed(signed, old, new)


XPATH = '<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116"><ds:XPath>not(ancestor-or-self::*[local-name()="TrustServiceProviderList"])</ds:XPath></ds:Transform>'
ENVELOPED = f'<ds:Transform Algorithm="{DS}enveloped-signature"/>'
OF_PROPERTIES = re.search(r"<ds:Reference Type.*?</ds:Reference>", TEMPLATE, re.DOTALL)[0]
OF_LIST = re.search(r'<ds:Reference URI="".*?</ds:Reference>', TEMPLATE, re.DOTALL)[0]
UNKNOWN = '<SchemeExtensions><Extension Critical="true"><n:Limit xmlns:n="urn:n"/></Extension></SchemeExtensions>'
TRICKS = {
    "a service inside the signature": (edited("</ds:Object>", f"{FORGED}</ds:Object>"), "which nothing signs"),
    "the list inside the signature": (
        lambda _: with_forged_root(sign_xml(changed(TEMPLATE, 'URI=""', 'URI="#list"'), SIGNER)),
        'hides the element "TrustServiceStatusList"',
    ),
    "two signatures": (
        lambda signed: changed(signed, "</ds:Signature>", "</ds:Signature>" + part(signed, "ds:Signature")),
        "more than one Signature",
    ),
    "a signature further down": (
        lambda _: sign_xml(
            TEMPLATE.replace("</TrustServiceProviderList>", "").replace(
                "</ds:Signature>", "</ds:Signature></TrustServiceProviderList>"
            ),
            SIGNER,
        ),
        "not a child of the root",
    ),
    "no signature": (lambda signed: changed(signed, part(signed, "ds:Signature"), ""), "there is none"),
    "two SignedInfo": (edited("</ds:SignedInfo>", "</ds:SignedInfo><ds:SignedInfo/>"), "has SignedInfo twice"),
    "a reference to a part": (
        lambda _: sign_xml(
            TEMPLATE.replace('URI=""', 'URI="#s"').replace("<SchemeInformation>", '<SchemeInformation Id="s">'), SIGNER
        ),
        "which is not the whole list",
    ),
    "no reference to the list": (resigned(OF_LIST, ""), "no reference covers the whole list"),
    "no reference to the properties": (resigned(OF_PROPERTIES, ""), "no reference covers its SignedProperties"),
    "a repeated Id": (edited("<ds:KeyInfo>", '<ds:KeyInfo Id="properties">'), "two elements have the Id"),
    "a repeated element": (
        resigned("</TSLType>", "</TSLType><TSLSequenceNumber>9</TSLSequenceNumber>"),
        "has TSLSequenceNumber twice",
    ),
    "XPath": (resigned(ENVELOPED, ENVELOPED + XPATH), "REC-xpath"),
    "XSLT": (
        edited(ENVELOPED, ENVELOPED + '<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xslt-19991116"/>'),
        "REC-xslt",
    ),
    "a reference outside the file": (edited('URI=""', 'URI="other.xml"'), "outside the file"),
    "a DOCTYPE": (edited("?>", '?><!DOCTYPE a [<!ENTITY b "c">]>'), "DOCTYPE"),
    "a key without a certificate": (
        lambda signed: changed(signed, part(signed, "ds:X509Data"), '<ds:RetrievalMethod URI="#list"/><ds:KeyValue/>'),
        "KeyValue and RetrievalMethod give no key",
    ),
    "SHA-1": (resigned("2001/04/xmldsig-more#ecdsa-sha256", "2001/04/xmldsig-more#ecdsa-sha1"), "ecdsa-sha1"),
    "a digest by SHA-1": (resigned(etsi.SHA256, f"{DS}sha1"), "the digest"),
    "HMAC": (edited("#ecdsa-sha256", "#hmac-sha256"), "hmac-sha256"),
    "comments kept": (
        resigned(f'Method Algorithm="{EXCLUSIVE}"', f'Method Algorithm="{EXCLUSIVE}WithComments"'),
        "canonicalised by",
    ),
    "great depth": (edited("</ds:Object>", "<a>" * 40 + "</a>" * 40 + "</ds:Object>"), "depth"),
    "a changed byte": (edited("Fictional Provider", "Fictional Provides"), "the list was changed"),
    "an added service": (
        edited("<TrustServiceProviderList>", f"<TrustServiceProviderList>{FORGED}"),
        "the list was changed",
    ),
    "a changed time of signing": (edited("<x:SigningTime>2", "<x:SigningTime>1"), "SignedProperties was changed"),
    "a changed reference": (
        edited("<ds:Reference URI", '<ds:Reference Id="r" URI'),
        "SignedInfo or its SignatureValue was changed",
    ),
    "another signer": (lambda _: sign_xml(xml_list(FORGER), FORGER), "is not one of those given"),
    "another signer under our certificate": (lambda _: sign_xml(TEMPLATE, FORGER), "SignatureValue was changed"),
    "properties that name another": (
        resigned(base64.b64encode(bytes.fromhex(SIGNER.sha256)).decode(), base64.b64encode(bytes(32)).decode()),
        "name another certificate",
    ),
    "an unknown critical extension": (resigned("</NextUpdate>", f"</NextUpdate>{UNKNOWN}"), "critical extension"),
    "another version": (resigned(">6<", ">7<"), "version 7"),
    "another namespace": (lambda _: sign_xml(TEMPLATE.replace(TSL, "urn:other"), SIGNER), "not ETSI's"),
    "stale": (lambda _: sign_xml(xml_list(SIGNER, days=-1), SIGNER), "the list is stale"),
}


@pytest.mark.parametrize("trick", TRICKS)
def test_each_trick_is_refused_with_its_own_reason(trick):
    cheat, reason = TRICKS[trick]
    result = verify(cheat(sign_xml(TEMPLATE, SIGNER)), code=None)
    assert reason in result.get("error", "") and "entries" not in result, result


@pytest.mark.parametrize("trick", ["a service inside the signature", "a reference to a part", "XPath"])
def test_a_wrapping_trick_has_a_signature_that_holds(trick):
    Path("list").write_text(TRICKS[trick][0](sign_xml(TEMPLATE, SIGNER)))
    subprocess.run(etsi.xmlsec_verification("list", SIGNER), check=True, capture_output=True)


@pytest.mark.parametrize("syntax", ["xml", "json"])
def test_the_sequence_number_only_rises(syntax):
    def issue(sequence, member):
        if syntax == "xml":
            return sign_xml(xml_list(SIGNER, [provider(member.der)], sequence), SIGNER)
        return etsi.sign_json(etsi.json_list([(etsi.MDL_ISSUANCE, member.der)], sequence), SIGNER)

    seventh = issue(7, MEMBER)
    Path("seen").write_text(seventh)
    assert verify(seventh, "--after", "seen")["verified"]
    older = verify(issue(6, MEMBER), "--after", "seen", code=1)
    assert older["code"] == "rollback" and "sequence number 6, and 7 was already seen" in older["error"]
    assert "already seen with other content" in verify(issue(7, FORGER), "--after", "seen", code=1)["error"]
    assert listed(verify(issue(8, FORGER), "--after", "seen")) == [FORGER.sha256]
    changes = run_json("mdoc-vical diff seen list --root signer.pem")["changes"]
    assert [(each["change"], each["sha256"]) for each in changes] == [
        ("removed", MEMBER.sha256),
        ("added", FORGER.sha256),
    ]
    assert run_json("mdoc-vical inspect list")["verified"] is False


def test_a_json_list_sorts_its_services_and_refuses_what_is_not_the_profile():
    readers, wallet, status = Party("Readers"), Party("Wallet"), Party("Status")
    services = [(etsi.MDL_ISSUANCE, MEMBER.der), (etsi.ACCESS_CA, readers.der), (etsi.WALLET, wallet.der)]
    payload = etsi.json_list([*services, (etsi.MDL_ISSUANCE.replace("Issuance", "Revocation"), status.der)])
    for header in ({}, {"typ": "trustlist+jwt"}, {"sigT": in_days(0), "crit": ["sigT"]}):
        result = verify(etsi.sign_json(payload, SIGNER, **header) + "\r\n")
        found = [listed(result, member) for member in ("entries", "reader_cas", "wallet_providers")]
        assert found == [[MEMBER.sha256], [readers.sha256], [wallet.sha256]] and result["services"] == 4
    assert run("mdoc-vical export list --root signer.pem").count("BEGIN") == 1

    head, _, signature = etsi.sign_json(payload, SIGNER).split(".")
    other = etsi.sign_json(etsi.json_list([(etsi.MDL_ISSUANCE, FORGER.der)]), SIGNER).split(".")[1]
    twice = changed(json.dumps(payload), '"LoTESequenceNumber": 1', '"LoTESequenceNumber": 1, "LoTESequenceNumber": 2')
    for text, reason in {
        f"{head}.{other}.{signature}": "signature",
        json.dumps({**payload, "signature": signature}): "which nothing signs",
        etsi.sign_json(payload, FORGER): "is not one of those given",
        etsi.sign_json(payload, SIGNER, crit=["new"], new=1): "crit names",
        etsi.sign_json(payload, SIGNER, alg="none"): "none",
        etsi.sign_json(payload, SIGNER, **{"x5t#S256": "A" * 43}): "another certificate",
        etsi.sign_json(twice, SIGNER): "LoTESequenceNumber",
        etsi.sign_json(etsi.json_list(services, days=-1), SIGNER): "stale",
    }.items():
        assert reason in verify(text, code=None)["error"]
