"""The slips that newcomers make are named, with a remedy."""

import re
from pathlib import Path

from support import enroll, init_ca, init_registry, run, run_json

from harness.server import MDL, Server


def test_at_the_ca():
    root = init_ca("ca")
    assert "GB" in run(
        "mdoc-pki init --dir uk --country UK --name A --contact a@example.com --repository-url http://a --no-passphrase",
        code=2,
    )
    run("mdoc-server key request --out signer")
    issue = "mdoc-pki issue jws-signer --dir ca --name Signer --csr signer.csr --out"
    run(issue, "first.pem")
    run(issue, "second")
    assert "put it before the flags" in run(f"mdoc-pki verify --trust {root} first.pem", code=2)
    assert "has the same key" in run("mdoc-pki revoke first.pem --dir ca")
    assert "has the same key" not in run("mdoc-pki revoke second.pem --dir ca")
    assert "iaca.pem" in run("mdoc-server init --dir server --issuer-url https://a --root first.pem", code=2)


def test_at_the_registry():
    root, _ = init_ca("ca"), init_registry()
    assert f"did you mean {MDL}" in run(f"mdoc-vical add {root} --dir vical --contact a --doctype {MDL.lower()}")
    run("mdoc-vical sign --dir vical")
    assert "warning" not in run("mdoc-vical publish --dir vical --out site")
    run(f"mdoc-vical suspend {root} --dir vical --reason audit")
    assert "run `mdoc-vical sign`" in run("mdoc-vical publish --dir vical --out site")


def test_in_a_wallet(server):
    enroll(server)
    assert "did you mean given_name" in run("mdoc-client holder consent --wallet wallet --approve givn_name", code=2)
    assert "needs --origin" in run("mdoc-client holder answer mdoc://AA --wallet wallet", code=2)
    verify = f"mdoc-client verify demo/issued/licence.mdoc --trust {server.root} --fetch-crls"
    assert "may be revoked" in run(verify) and "may be revoked" not in run(verify, "--fetch-status")


def test_a_refused_import_is_audited_as_failed():
    Server.demo("demo")
    Path("rows.json").write_text('[{"holder": "a", "birth_date": "never"}]')
    assert "nothing is written" in run("mdoc-server import rows.json --config demo", code=1)
    entries = run_json("mdoc-server audit list --config demo --count 2")["entries"]
    assert [entry["action"] for entry in entries] == ["register.import", "failed"]


def test_an_issuer_without_server_retrieval_needs_no_signer_for_it_and_still_issues():
    server = Server.demo("demo")
    text, count = re.subn(r"\[\[signer\]\][^\[]*", "", server.config.read_text())
    server.config.write_text(text)
    assert count and "[[signer]] is needed" in run("mdoc-server check --config demo", code=2)
    server.config.write_text(text.replace("[readers]", "[retrieval]\ndoctypes = []\n[readers]"))
    assert "server retrieval is off" in run("mdoc-server check --config demo")
    with server:
        assert server.admin("GET", "/health/ready")[0] == 200
        assert server.admin("POST", "/v1/holders/demo-1/tokens", {"release": "all"})[0] == 409
        enroll(server)
        run("mdoc-client holder fetch --wallet wallet")
