"""What mdoc-pki issues, judged by OpenSSL, pkilint and isomdl; and what it makes of others' files."""

import base64
import sys
from pathlib import Path

import pytest
from support import init_ca, mode, run, run_json, snapshot

from harness.server import ROOT

NIST = ["P-256", "P-384", "P-521"]
ECDSA = [*NIST, "brainpoolP256r1", "brainpoolP320r1", "brainpoolP384r1", "brainpoolP512r1"]
BUT_320 = [curve for curve in ECDSA if "320" not in curve]
ALL = [*ECDSA, "Ed25519", "Ed448"]
PROFILES = {
    "document-signer": ALL,
    "jws-signer": NIST,
    "tls-server": ECDSA,
    "tls-client": BUT_320,
    "reader": ALL,
    "ocsp-signer": BUT_320,
    "status-signer": ECDSA,
    "vical-signer": ECDSA,
    "rical-signer": ECDSA,
}


def issue(profile, name, *options, ca="ca", code=0):
    hosts = ["--dns", "mdl.example.com"] if profile == "tls-server" else []
    return run(f"mdoc-pki issue {profile} --dir {ca} --name {name} --out {name}", *hosts, *options, code=code)


def pkilint_errors(files, crl):
    """In one process, since pkilint takes a second to start."""
    script = (
        "import sys; from pkilint.bin import lint_pkix_cert as c, lint_crl as l\n"
        "for f in sys.argv[2:]: c.main(['lint', '-s', 'ERROR', f])\n"
        "l.main(['lint', '-t', 'CRL', '-p', 'PKIX', '-s', 'ERROR', sys.argv[1]])"
    )
    return run(sys.executable, "-W", "ignore", "-c", script, crl, *files).strip()


@pytest.mark.parametrize("root_curve", ECDSA)
def test_every_profile_on_every_curve_passes_openssl_pkilint_and_our_lint(root_curve):
    init_ca("ca", "--curve", root_curve, "--state", "NL-ZH", "--ocsp")
    leaves = []
    for profile, allowed in PROFILES.items():
        # One root tries all curves; the others, each profile once.
        for curve in ALL if root_curve == "P-256" else ["P-384"]:
            issue(profile, f"{profile}-{curve}", "--curve", curve, code=0 if curve in allowed else 1)
            leaves += [f"{profile}-{curve}.pem"] if curve in allowed else []
    run("mdoc-pki revoke --dir ca", leaves[0])
    run("mdoc-pki crl --dir ca --out crl.der")
    rollover = run_json("mdoc-pki rollover --dir ca --name 'New name'")
    root, link = rollover["old_root"], rollover["link"]

    verify = f"openssl verify -x509_strict -check_ss_sig -CAfile {root}"
    run(verify, root, link, *leaves)
    run(f"{verify} -crl_check -CRLfile crl.der", *leaves[1:])
    assert "certificate revoked" in run(f"{verify} -crl_check -CRLfile crl.der", leaves[0], code=2)
    results = run_json(
        f"mdoc-pki lint --issuer {root} --issuer-is-iaca --new-root ca/iaca.pem", root, link, "crl.der", *leaves
    )
    assert [result["findings"] for result in results] == [[]] * (len(leaves) + 3)
    assert [result["profile"] for result in results[:3]] == ["iaca", "link", "crl"]
    assert pkilint_errors([root, "ca/iaca.pem", link, *leaves], "crl.der") == ""


def test_isomdl_accepts_the_defaults():
    def isomdl(rules, root, leaf):
        return run(str(ROOT / "target/isomdl/debug/isomdl-check"), rules, root, leaf).strip()

    root, plain = init_ca("ca"), init_ca("readers", kind="plain")
    issue("document-signer", "signer")
    issue("reader", "own")
    issue("reader", "other", ca="readers")
    assert [
        isomdl("mdl", root, "signer.pem"),
        isomdl("reader", root, "own.pem"),
        isomdl("reader", plain, "other.pem"),
    ] == [""] * 3
    assert isomdl("mdl", root, "own.pem") != "", "it can refuse"


def test_a_request_gives_only_its_key():
    init_ca("ca")
    request = "openssl req -new -subj /C=DE/CN=Chosen -nodes"
    run(
        f"{request} -newkey ec -pkeyopt ec_paramgen_curve:P-384 -sha256 -keyout k -out csr -addext basicConstraints=CA:true"
    )
    issue("document-signer", "signer", "--csr", "csr")
    assert run("openssl x509 -in signer.pem -noout -pubkey") == run("openssl pkey -in k -pubout")
    [signer] = run_json("mdoc-pki inspect signer.pem")
    assert (signer["subject"], signer["is_ca"], Path("signer.key").exists()) == ("C=NL, CN=signer", False, False)
    run(f"{request} -key ca/keys/root-1.key -out own")
    assert "root's own key" in issue("document-signer", "bad", "--csr", "own", code=1)
    run(f"{request} -newkey rsa:2048 -keyout k -out rsa")
    assert "the key is RSA" in issue("document-signer", "bad", "--csr", "rsa", code=1)


def test_bad_input_names_the_file_and_leaves_the_ca_unchanged():
    Path("right").write_text("correct horse\r\n")
    Path("wrong").write_text("wrong\n")
    run(
        "mdoc-pki init --dir ca --country nl --name A --contact a@example.com --repository-url http://a.example --passphrase-file right"
    )
    assert "scrypt" in run("openssl asn1parse -in ca/keys/root-1.key")
    run("openssl pkey -in ca/keys/root-1.key -passin 'pass:correct horse' -noout")
    assert mode("ca/keys/root-1.key") == 0o600
    run(
        "openssl req -new -subj /CN=a -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -keyout a.key -outform DER -out csr"
    )
    request = Path("csr").read_bytes()
    Path("forged").write_bytes(request[:-1] + bytes([request[-1] ^ 1]))
    Path("cut").write_bytes(request[:100])
    Path("taken.pem").write_text("mine")

    before, start = snapshot("."), "mdoc-pki issue jws-signer --dir ca --name A --out"
    for command, message, code in [
        (f"{start} new --passphrase-file wrong", "ledger.key: wrong passphrase", 2),
        (f"{start} new", "--passphrase-file", 2),
        (f"{start} new --passphrase-file right --csr forged", "forged: the request's signature", 1),
        (f"{start} new --passphrase-file right --csr cut", "cut: the file is truncated", 2),
        (f"{start} new --passphrase-file right --days 730", "457", 1),
        (f"{start} taken --passphrase-file right", "taken.pem: already exists", 2),
        (
            "mdoc-pki revoke a.key --dir ca --passphrase-file right",
            "a.key: expected a certificate, but this is a private key",
            2,
        ),
        ("mdoc-pki revoke 1234 --dir ca --passphrase-file right", "no serial 1234", 1),
        ("mdoc-pki crl --dir ca --days 91 --passphrase-file right", "1 to 90 days", 1),
        ("mdoc-pki rollover --dir ca --days 8000 --passphrase-file right", "7300", 1),
    ]:
        assert message in run(command, code=code)
        assert snapshot(".") == before, command


def test_one_certificate_in_any_encoding_gives_one_result():
    pem = Path(init_ca("ca")).read_text()
    der = base64.b64decode("".join(pem.splitlines()[1:-1]))
    windows = pem.replace("\n", "\r\n")
    forms = [der, windows.encode(), windows.encode("utf-8-sig"), windows.encode("utf-16"), f"Root:\n{pem}Bye".encode()]
    for form in [*forms, base64.b64encode(der), der.hex().encode(), der.hex(":").upper().encode()]:
        Path("file").write_bytes(form)
        assert run_json("mdoc-pki inspect file") == run_json("mdoc-pki inspect ca/iaca.pem")
        assert run_json("mdoc-pki lint file") == [{"file": "file", "profile": "iaca", "findings": []}]


def test_one_command_lints_the_whole_corpus(corpus):
    files = sorted(corpus.glob("pki/*/*"))
    results = run_json("mdoc-pki lint", *files, code=1)
    assert len(results) == len(files) == 260
    assert all(finding["remedy"] and finding["message"] for result in results for finding in result["findings"])


def test_verify_checks_the_purpose_and_revocation():
    root = init_ca("ca")
    issue("jws-signer", "signer")
    verify = f"mdoc-pki verify signer.pem --trust {root}"
    assert "Revocation was not checked" in run(verify)
    assert "wrong purpose" in run(verify, "--profile", "document-signer", code=1)
    run("mdoc-pki crl --dir ca --out before.crl --days 1")
    assert "Not revoked" in run(verify, "--crl", "before.crl")
    run("mdoc-pki revoke --dir ca", run_json("mdoc-pki inspect signer.pem")[0]["serial"].upper())
    assert "must be on a CRL" in run("mdoc-pki status --dir ca", code=1)
    run("mdoc-pki crl --dir ca --out after.crl")
    assert "was revoked" in run(verify, "--crl", "after.crl", code=1)
    assert "no other is valid in its place" in run("mdoc-pki status --dir ca", code=1)
    issue("jws-signer", "successor")
    assert "Nothing needs doing" in run("mdoc-pki status --dir ca")
