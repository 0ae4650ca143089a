"""Ceremonies, HSMs, rollover, OCSP and crashes."""

import base64
import re
import shutil
import subprocess
from pathlib import Path
from urllib.parse import quote

import requests
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.x509 import ocsp
from support import code_for, init_ca, run, run_json, run_manual, with_clock

from harness.server import Server

ISSUE = "mdoc-pki issue document-signer --dir ca --name Signer --out"


def publish(server):
    run(f"mdoc-pki publish --dir demo/ca --admin-url {server.admin_url} --admin-key-file demo/admin.key")


def test_the_key_ceremony_in_the_manual_works():
    output = run_manual("docs/key-ceremony.md")
    assert "Not revoked" in output
    assert "Restored" in output
    assert not [path for path in Path("transfer").rglob("*") if path.is_file() and b"PRIVATE" in path.read_bytes()]


def test_the_key_ceremony_works_with_the_root_in_an_hsm(hsm):
    in_token = {"openssl rand -base64 24": "cat pin", "init --dir": f"init --key '{hsm('root')}' --dir"}
    assert "Restored" in run_manual("docs/key-ceremony.md", in_token)
    assert not list(Path("offline").glob("*/keys/*"))
    assert b"PRIVATE" not in Path("safe/ca.backup").read_bytes()
    keys = run(
        "pkcs11-tool --module /usr/lib/softhsm/libsofthsm2.so --login --pin 123456 --list-objects --type privkey"
    )
    assert keys.count("never extractable, local") == 3, "two roots and the ledger's key"
    Path("wrong").write_text("654321")
    assert "wrong PIN" in run("mdoc-pki crl --dir offline/ca --passphrase-file wrong", code=2)


def test_keys_are_made_in_an_hsm_on_every_curve(hsm):
    for curve in ("P-384", "P-521", "brainpoolP256r1", "brainpoolP320r1", "brainpoolP384r1", "brainpoolP512r1"):
        shutil.rmtree("ca", ignore_errors=True)
        root = init_ca("ca", "--curve", curve, "--key", hsm(curve) + "&pin-source=pin")
        for leaf_curve in ("Ed25519", "Ed448"):
            run(f"{ISSUE} signer --force --key-passphrase-file pin --curve {leaf_curve} --key", hsm(curve + leaf_curve))
            run(f"openssl verify -x509_strict -CAfile {root} signer.pem")
    assert "already has a key" in run(f"{ISSUE} again --key-passphrase-file pin --key", hsm("P-384"), code=2)


def test_the_server_signs_and_shakes_hands_with_keys_in_an_hsm(tmp_path, hsm):
    server = Server.demo(tmp_path / "demo")
    for profile, key in (("jws-signer", "SIGNER__0"), ("tls-server", "ISSUER__TLS")):
        run(
            f"mdoc-pki issue {profile} --dir demo/ca --name HSM --dns localhost --out {profile} --key-passphrase-file pin --key",
            hsm(profile),
        )
        server.settings |= {
            f"{key}__CERTIFICATE": f"../{profile}.pem",
            f"{key}__KEY": hsm(profile),
            f"{key}__PASSPHRASE_FILE": "../pin",
        }
    with server:
        result = run_json(f"mdoc-client retrieve {code_for(server)} --trust {server.root} --element age_over_18")
        assert (result["documents"][0]["authority"]["signer"], server.admin("GET", "/health/ready")[0]) == ("HSM", 200)


def test_after_a_rollover_a_reader_with_the_old_root_needs_the_link(tmp_path):
    server = Server.demo(tmp_path / "demo")
    old_id = run_json("mdoc-pki inspect demo/iaca.pem")[0]["key_id"]
    run("mdoc-pki rollover --dir demo/ca --name 'Another name' --curve brainpoolP384r1")
    run("mdoc-pki issue jws-signer --dir demo/ca --name New --out demo/signer --force")
    assert len(run_json("mdoc-pki crl --dir demo/ca")["crls"]) == 2, "the old root's CRL continues"
    for is_tls_new in (False, True):
        if is_tls_new:
            run("mdoc-pki issue tls-server --dir demo/ca --name New --dns localhost --out demo/tls --force")
        run("mdoc-pki publish --dir demo/ca --out demo/repository")
        with server:
            run(f"curl -sSf -o link.cer {server.repository_url}/iaca/{old_id}/link.cer")
            retrieve = "mdoc-client retrieve --element age_over_18 --trust demo/iaca.pem"
            assert "trusted root" in run(f"{retrieve} --wait 5", code_for(server), code=1)
            [document] = run_json(f"{retrieve} --link link.cer", code_for(server))["documents"]
            assert (document["authority"]["name"], document["revocation"]) == ("Another name", "good")


def test_ocsp_answers_good_only_for_what_the_ca_has_published(server):
    def ask(*options):
        output = run(
            f"openssl ocsp -CAfile demo/iaca.pem -issuer demo/iaca.pem -url {server.repository_url}/ocsp", *options
        )
        assert "Response verify OK" in output
        assert "WARNING" not in output
        return re.findall(r": (good|revoked|unknown)", output)

    run("mdoc-pki issue reader --dir demo/ca --name Reader --out reader")
    assert ask("-cert", "demo/signer.pem", "-cert", "reader.pem", "-serial", "1234") == ["good", "unknown", "unknown"]
    publish(server)
    assert ask("-sha256", "-cert", "reader.pem") == ["good"]
    run("mdoc-pki revoke reader.pem --dir demo/ca")
    run("mdoc-pki crl --dir demo/ca")
    publish(server)
    assert ask("-cert", "reader.pem") == ["revoked"]

    run("openssl ocsp -issuer demo/iaca.pem -cert reader.pem -no_nonce -reqout request")
    encoded = base64.b64encode(Path("request").read_bytes()).decode()
    for path, expected in (
        (quote(encoded, safe=""), "Status: revoked"),
        (encoded, "Status: revoked"),
        ("junk", "malformedrequest"),
    ):
        run(f"curl -sSf -o response {server.repository_url}/ocsp/{path}")
        assert expected in run("openssl ocsp -respin response -resp_text -noverify", code=None)
    reader, root = (x509.load_pem_x509_certificate(Path(name).read_bytes()) for name in ("reader.pem", server.root))
    unknown = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.3.6.1.4.1.32473.1"), b"\5\0")
    for is_critical, status in ((False, "SUCCESSFUL"), (True, "MALFORMED_REQUEST")):
        draft = ocsp.OCSPRequestBuilder().add_certificate(reader, root, hashes.SHA256())
        request = draft.add_extension(unknown, is_critical).build().public_bytes(serialization.Encoding.DER)
        answer = requests.post(f"{server.repository_url}/ocsp", request, timeout=30).content
        assert ocsp.load_der_ocsp_response(answer).response_status.name == status
    foreign = init_ca("other")
    assert "unauthorized" in run(
        f"openssl ocsp -issuer {foreign} -serial 1 -url {server.repository_url}/ocsp", code=None
    )


def test_the_tls_certificates_status_is_stapled(server):
    for version in ("1.2", "1.3"):
        run(f"curl -sS --cert-status --tls-max {version} --cacert {server.root} {server.issuer_url}/")
    run("mdoc-pki revoke demo/tls.pem --dir demo/ca")
    run("mdoc-pki crl --dir demo/ca")
    publish(server)
    assert "Cert Status: revoked" in run(f"openssl s_client -status -connect 127.0.0.1:{server.ports['issuer']}")
    assert "was revoked" in run(
        f"mdoc-client retrieve {code_for(server)} --trust {server.root} --element portrait", code=1
    )


def test_a_root_made_by_openssl_is_imported_only_with_its_findings_accepted():
    Path("conf").write_text("[req]\ndistinguished_name=d\nstring_mask=nombstr\n[d]\n")
    run(
        "openssl req -x509 -config conf -newkey ec -pkeyopt ec_paramgen_curve:brainpoolP256r1 -nodes -days 3000"
        " -subj '/CN=Old Root/ST=NL-ZH/C=NL' -addext basicConstraints=critical,CA:true"
        " -addext keyUsage=critical,keyCertSign,cRLSign -keyout old.key -out old.pem"
    )
    command = (
        "mdoc-pki import --dir ca --root old.pem --key old.key --no-crl --no-passphrase"
        " --contact pki@example.com --repository-url http://pki.example.com"
    )
    assert "bc.pathlen" in run(command, code=1)
    assert not Path("ca").exists()
    run(command, "--allow-off-profile")
    run(f"{ISSUE} signer")
    run("openssl verify -x509_strict -CAfile old.pem signer.pem")
    assert run_json("mdoc-pki lint signer.pem --issuer old.pem")[0]["findings"] == []


def test_simultaneous_commands_cannot_corrupt_a_ca():
    init_ca("ca")
    commands = [f"{ISSUE} signer-{number}" for number in range(8)] + [
        f"mdoc-pki crl --dir ca --out crl-{n}" for n in range(4)
    ]
    assert [
        process.wait() for process in [subprocess.Popen(c.split(), stdout=subprocess.DEVNULL) for c in commands]
    ] == [0] * 12
    assert len(run_json("mdoc-pki list --dir ca")) == 9
    assert sorted(run_json(f"mdoc-pki inspect crl-{n}")[0]["number"] for n in range(4)) == ["2", "3", "4", "5"]


def test_a_kill_at_any_write_of_issue_leaves_no_certificate_that_the_ledger_lacks():
    """strace sends SIGKILL as the Nth call of each kind that changes a file begins."""
    init_ca("ca")
    kills = 0
    for call in ("openat", "write", "ftruncate", "fsync", "/^rename"):
        for nth in range(1, 100):
            inject = f"strace -o /dev/null -e inject={call}:signal=KILL:when={nth}"
            was_killed = "Issued" not in run(f"{inject} {ISSUE} out/signer --force", code=None)
            recorded = {entry["serial"] for entry in run_json("mdoc-pki list --dir ca")}
            for file in Path("out").glob("*"):
                if b"END CERTIFICATE" in file.read_bytes():
                    assert run_json("mdoc-pki inspect", file)[0]["serial"] in recorded
            if not was_killed:
                break
            kills += 1
    assert kills > 20
    assert "was interrupted" in run("mdoc-pki status --dir ca", code=1)


def test_tampering_with_the_ledger_shows():
    init_ca("ca")
    shutil.copytree("ca", "older")
    head = run_json(f"{ISSUE} signer")["ledger_head"]
    run("mdoc-pki status --dir ca --expect-head", head[:16])
    assert "older copy" in run("mdoc-pki status --dir older --expect-head", head, code=1)
    ledger = Path("ca/ledger.jsonl")
    ledger.write_text(ledger.read_text().replace("pki.example.com", "pki.example.org"))
    assert "has been altered" in run(f"{ISSUE} other", code=1)


def test_a_restore_warns_of_a_crl_that_has_run_out():
    init_ca("ca")
    run("mdoc-pki backup --dir ca --out ca.backup")
    run("mdoc-pki crl --dir ca --out last.crl")
    restore = "mdoc-pki restore ca.backup --crl last.crl --dir"
    assert "has run out" not in run(f"{restore} soon")
    assert "has run out" in run(with_clock("+100d") + f"{restore} late")
