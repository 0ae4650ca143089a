"""Trust lists: judged by cbor2 and cryptography, served, followed by a reader, and shown in Chromium."""

import csv
import gzip
import hashlib
import json
import shutil
from pathlib import Path

import cbor2
import pytest
import requests
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils
from playwright.sync_api import sync_playwright
from support import code_for, init_ca, init_registry, run, run_json, run_manual, wait_until

from harness.server import MDL, Server

PHOTO_ID = "org.iso.23220.photoid.1"
HOSTILE_NAME = "=1+1 <script>alert(1)</script>"


def load(file):
    return x509.load_pem_x509_certificate(Path(file).read_bytes())


def sign_and_upload(server):
    run("mdoc-vical sign --dir demo/registry")
    run(f"mdoc-vical publish --dir demo/registry --admin-url {server.admin_url} --admin-key-file demo/admin.key")


@pytest.mark.parametrize("kind", ["vical", "rical"])
@pytest.mark.parametrize(
    ("curve", "algorithm", "digest"),
    [("P-256", -7, hashes.SHA256), ("P-384", -35, hashes.SHA384), ("P-521", -36, hashes.SHA512)],
)
def test_cbor2_and_cryptography_verify_our_lists(kind, curve, algorithm, digest):
    root, member = init_registry(kind, curve=curve), init_ca("member")
    run(f"mdoc-vical add {member} --dir {kind} --contact private@example.com")
    run(f"mdoc-vical sign --dir {kind} --out list --expire-days 60")
    raw = Path("list").read_bytes()
    assert raw[0] == 0x84, "an array of four, with no tag 18"

    protected, unprotected, payload, signature = cbor2.loads(raw)
    signer_der = load(f"{kind}-signer.pem").public_bytes(serialization.Encoding.DER)
    headers = ({1: algorithm}, {33: signer_der}) if kind == "vical" else ({1: algorithm, 33: signer_der}, {})
    assert (cbor2.loads(protected), unprotected) == headers
    signer = x509.load_der_x509_certificate(signer_der)
    signer.verify_directly_issued_by(load(root))
    half = len(signature) // 2
    der = utils.encode_dss_signature(int.from_bytes(signature[:half]), int.from_bytes(signature[half:]))
    signer.public_key().verify(der, cbor2.dumps(["Signature1", protected, b"", payload]), ec.ECDSA(digest()))

    content, certificate = cbor2.loads(payload), load(member)
    [entry] = content["certificateInfos"]
    assert entry["certificate"] == certificate.public_bytes(serialization.Encoding.DER)
    assert (entry["serialNumber"], entry["subject"]) == (certificate.serial_number, certificate.subject.public_bytes())
    assert entry["ski"] == x509.SubjectKeyIdentifier.from_public_key(certificate.public_key()).digest
    assert entry.get("docType") == ([MDL] if kind == "vical" else None)
    assert content["vicalIssueID" if kind == "vical" else "id"] == 1
    for name, count in (("date", 1), ("nextUpdate", 1), ("notBefore", 1), ("notAfter", 2)):
        assert payload.count(cbor2.dumps(name) + b"\xc0\x74") == count, "tag 0 on 20 characters"
    assert cbor2.dumps("serialNumber") + b"\xc2\x54" in payload, "tag 2 on 20 bytes"
    assert cbor2.dumps(content) == payload, "shortest forms and definite lengths"
    assert b"private@example.com" not in raw


def test_the_real_lists_verify_and_compare(corpus):
    folder = corpus / "vical"
    expected = json.loads((folder / "EXPECTED.json").read_text())
    for name, facts in expected.items():
        result = run_json(
            f"mdoc-vical verify {folder / name} --root {folder / facts['anchor']} --at {facts['verifies_at']}"
        )
        assert {entry["sha256"] for entry in result["entries"]} == set(facts["certificate_sha256"])
        assert [result[member] for member in ("provider", "date", "issue_id")] == [
            facts["provider"],
            facts["date"],
            facts["issue_id"],
        ]
    old, new = "austroads-2024-09-19.cbor", "austroads-2024-12-17.cbor"
    changes = run_json("mdoc-vical diff", folder / old, folder / new, "--root", folder / expected[old]["anchor"])[
        "changes"
    ]
    added = set(expected[new]["certificate_sha256"]) - set(expected[old]["certificate_sha256"])
    assert {change["sha256"] for change in changes if change["change"] == "added"} == added
    assert run("mdoc-vical inspect", folder / old).startswith("NOT VERIFIED")


def test_each_refusal_of_the_command_has_its_own_reason():
    verify = f"mdoc-vical verify --root {init_registry()}"
    for name in ("first", "second"):
        run(f"mdoc-vical sign --dir vical --days 1 --expire-days 2 --out {name}")
    raw = Path("second").read_bytes()
    Path("changed").write_bytes(raw.replace(b"Test Provider", b"Best Provider"))
    Path("cut").write_bytes(raw[:-5])
    Path("page").write_text("<html>Bad gateway</html>")
    Path("bomb").write_bytes(gzip.compress(bytes(100 << 20), 1))
    signer_end = run_json("mdoc-pki inspect vical-signer.pem")[0]["not_after"]
    run("mdoc-pki revoke vical-signer.pem --dir provider")
    run("mdoc-pki crl --dir provider --out crl")
    for command, reason, code in [
        (f"{verify} changed", "signature is wrong", 1),
        (f"mdoc-vical verify second --root {init_ca('other')}", "does not chain", 1),
        (f"{verify} second --at {signer_end}", "its notAfter", 1),
        (f"{verify} second --at {int(signer_end[:4]) + 1}-01-01", 'certificate "Signer" expired', 1),
        (f"{verify} second --crl crl", "was revoked", 1),
        (f"{verify} first --after second", "rollback", 1),
        (f"{verify} cut", "truncated", 2),
        (f"{verify} page", "HTML", 2),
        (f"{verify} bomb", "limit of 32 MiB", 2),
    ]:
        assert reason in run(command, code=code)


def test_a_reader_follows_the_list_that_any_replica_serves(tmp_path, database):
    with Server.demo(tmp_path / "demo", *database) as server, server.replica() as replica:
        url = f"{replica.repository_url}/vical"

        def retrieve(code):
            command = f"mdoc-client retrieve {code_for(server)} --vical {url} --vical-root demo/vical-root.pem"
            return run(command, "--element", "age_over_18", code=code)

        def publish():
            sign_and_upload(server)
            wait_until(lambda: requests.get(url).content == requests.get(f"{server.repository_url}/vical").content)

        assert "Verified" in retrieve(0)
        run("mdoc-vical suspend demo/iaca.pem --dir demo/registry")
        publish()
        assert "not trusted" in retrieve(1)

        run("mdoc-vical remove demo/iaca.pem --dir demo/registry")
        run(f"mdoc-vical add demo/iaca.pem --dir demo/registry --contact a@example.com --doctype {PHOTO_ID}")
        publish()
        assert "not listed for the document type" in retrieve(1)
        issues = requests.get(f"{url}/issues").json()["issues"]
        served = [requests.get(f"{replica.repository_url}/{issue['url']}").content for issue in issues]
        assert served == [Path(f"demo/registry/issues/{number}.vical").read_bytes() for number in (1, 2, 3)]
        assert [issue["sha256"] for issue in issues] == [hashlib.sha256(file).hexdigest() for file in served]


def test_lists_combine_and_a_file_serves_offline(server):
    root = init_registry()
    run(f"mdoc-vical add {init_ca('abroad')} --dir vical --contact a@example.com")
    run("mdoc-vical sign --dir vical --out other.vical")
    run("mdoc-pki crl --dir provider --out provider.crl")
    other, own = (
        f"--vical other.vical --vical-root {root}",
        "--vical demo/registry/issues/1.vical --vical-root demo/vical-root.pem",
    )
    retrieve = f"mdoc-client retrieve {code_for(server)} --element age_over_18 --crl provider.crl"
    assert "not trusted" in run(f"{retrieve} {other}", code=1)
    assert "Verified" in run(f"{retrieve} {other} {own}")
    Path("response.json").write_text(json.dumps(server.retrieve(server.token())[1]))
    assert "Verified" in run(f"mdoc-client verify response.json {own}")


def test_fetch_refuses_a_rollback_on_a_static_host(server, static_host):
    run("mdoc-vical sign --dir demo/registry")
    run("mdoc-vical publish --dir demo/registry --out site")
    fetch = f"mdoc-vical fetch {static_host}/vical/latest.vical --root demo/vical-root.pem --out kept --force"
    results = [run_json(fetch) for _ in range(2)]
    assert [(each["issue_id"], each["changed"], each["revocation"]) for each in results] == [
        (2, True, "good"),
        (2, False, "good"),
    ]
    shutil.copy("site/vical/1.vical", "site/vical/latest.vical")
    assert "rollback" in run(fetch, code=1)
    assert Path("kept").read_bytes() == Path("site/vical/2.vical").read_bytes()


def test_exports_hold_the_right_roots_and_no_formula():
    export = f"mdoc-vical export list --root {init_registry()} --force --out"
    licence_root, photo_root = init_ca("licence"), init_ca("photo")
    run(f"mdoc-vical add {licence_root} --dir vical --contact a --name", HOSTILE_NAME)
    run(f"mdoc-vical add {photo_root} --dir vical --contact a --doctype {PHOTO_ID}")
    run("mdoc-vical sign --dir vical --out list")
    for options, root, types in (
        ([], licence_root, ""),
        (["--doctype", PHOTO_ID], photo_root, f"# doctypes: {PHOTO_ID}\n"),
    ):
        run(export, "bundle.pem", *options)
        assert Path("bundle.pem").read_text() == types + Path(root).read_text()
    run(export, "sheet.csv", "--format", "csv")
    with open("sheet.csv", newline="") as sheet:
        assert [row["name"] for row in csv.DictReader(sheet)] == [f"'{HOSTILE_NAME}", "Test photo"]


def test_the_page_is_readable_and_keeps_names_as_text(server, static_host):
    run(
        f"mdoc-vical add {init_ca('new', '--state', 'NL-ZH')} --dir demo/registry --contact a --doctype {MDL},{PHOTO_ID} --name",
        HOSTILE_NAME,
    )
    sign_and_upload(server)
    run("mdoc-vical publish --dir demo/registry --out site")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        for url, width, scheme in (
            (server.repository_url, 1200, "light"),
            (server.repository_url, 340, "dark"),
            (static_host, 340, "light"),
        ):
            page, complaints = browser.new_page(viewport={"width": width, "height": 800}, color_scheme=scheme), []
            page.on("console", complaints.append)
            page.goto(url)
            page.screenshot(path=f"page-{width}-{scheme}.png", full_page=True)
            assert page.get_by_role("heading", name=HOSTILE_NAME).is_visible()
            assert page.get_by_role("listitem").filter(has_text="Added").filter(has_text=HOSTILE_NAME).is_visible()
            assert page.get_by_text(load("new/iaca.pem").fingerprint(hashes.SHA256()).hex()).is_visible()
            assert (page.locator("script").count(), complaints) == (0, [])
            assert page.evaluate("document.documentElement.scrollWidth") == width
            for link, file in (("Download the VICAL", "site/vical/2.vical"), ("Issue 1", "site/vical/1.vical")):
                with page.expect_download() as download:
                    page.get_by_role("link", name=link).click()
                assert Path(download.value.path()).read_bytes() == Path(file).read_bytes()
        browser.close()


def test_a_list_is_signed_in_an_hsm(hsm):
    root, key = init_ca("provider", kind="plain"), hsm("list")
    run("mdoc-pki issue vical-signer --dir provider --name Signer --out signer --key-passphrase-file pin --key", key)
    run(f"mdoc-vical init --dir vical --provider P --signer signer.pem --root {root} --passphrase-file pin --key", key)
    run("mdoc-vical sign --dir vical --passphrase-file pin --out list")
    assert (run_json(f"mdoc-vical verify list --root {root}")["issue_id"], list(Path("vical/keys").iterdir())) == (
        1,
        [],
    )


def test_the_trust_list_manual_works():
    init_ca("applicant")
    output = run_manual("docs/trust-lists.md")
    assert "Verified VICAL of Example Trust Service, issue 2" in output
    assert "recorded the approval of first and second" in output
    assert "two-person" in run("mdoc-vical sign --dir registry --passphrase-file passphrase", code=1)
    log = Path("registry/log.jsonl")
    log.write_text(log.read_text().replace("pki@applicant", "pki@impostor"))
    assert "has been altered" in run("mdoc-vical list --dir registry", code=1)
