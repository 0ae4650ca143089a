"""A reader, a wallet and the server with a trust file, while the lists' hosts come and go."""

import hashlib
import re
import threading
from pathlib import Path

import foreign
import pytest
from issuers import hear, script, wallet_provider
from support import code_for, init_ca, init_registry, move_clock, run, run_json, run_manual, wait_until
from test_reader_policy import POLICY, curl

from harness import etsi
from harness.etsi import Party, der_of, json_list, pointer, provider, sign_json, sign_xml, xml_list
from harness.file_host import FileHost
from harness.server import MDL, ROOT, Server

PHOTO_ID, PID, AGE = "org.iso.23220.photoid.1", "eu.europa.ec.eudi.pid.1", "eu.europa.ec.av.1"
SIGNER = Party("Fictional Commission", is_ca=False)


@pytest.fixture
def host():
    with FileHost("site") as running:
        yield running


def trust(source, *lines, name="eu", root=None, top=""):
    text = "\n".join([top, "[[list]]", f"name = '{name}'", f"source = '{source}'", *lines])
    Path("trust.toml").write_text(f"{text}\nroot = '{root or SIGNER.save('signer.pem')}'\n")


def retrieve(server, code=0):
    return run_json(f"mdoc-client retrieve {code_for(server)} --trust-file trust.toml --element age_over_18", code=code)


def verify(signer, doctype=MDL, *more, code=0):
    Path("document").write_bytes(foreign.mdoc(signer, doctype))
    command = "mdoc-client verify document --trust-file trust.toml --fetch-crls --allow-unknown-revocation"
    result = run_json(command, *more, code=code)
    return result["documents"][0]["authority"]["lists"] if code == 0 else result["error"]


def status(*more, code=0):
    return {
        each["name"]: each for each in run_json("mdoc-client lists --trust-file trust.toml", *more, code=code)["lists"]
    }


def publish_vical(host, *members):
    """The list and its signer's CRL share the host."""
    init_ca("provider", kind="plain", repository=host.url)
    root = init_registry()
    run("mdoc-vical add --dir vical --contact a@example.com", *members)
    run("mdoc-vical sign --dir vical")
    run("mdoc-vical publish --dir vical --out site")
    run("mdoc-pki publish --dir provider --out site")
    return f"{host.url}/vical/latest.vical", root


def test_while_the_host_hangs_each_run_uses_the_copy_until_the_grace_ends(server, host, monkeypatch):
    url, root = publish_vical(host, server.root)
    trust(url, "grace_hours = 2", name="north", root=root)
    first = retrieve(server)
    assert (first["documents"][0]["authority"]["lists"], first["warnings"]) == (["north"], [])
    retrieve(server)
    assert sorted(code for _, code in host.answers) == [200, 200, 304, 304], "the list and the CRL, conditionally"

    host.hang()
    for _ in range(2):
        assert "north: its host has not answered in time" in retrieve(server)["warnings"][0]
    state = status(code=1)["north"]
    assert (state["usable"], state["issue_id"], state["entries"]) == (True, 1, 1) and 0 <= state["age_seconds"] < 600

    with monkeypatch.context() as later:
        move_clock(later, "+121m")
        refusal = retrieve(server, code=1)
    assert (
        refusal["code"] == "trust-unknown" and "the list north could not be used: its grace ended" in refusal["error"]
    )

    # The fetch that a run left unfinished brings the news, although no run waits for this host any more.
    run(f"mdoc-vical suspend {server.root} --dir vical")
    run("mdoc-vical sign --dir vical")
    run("mdoc-vical publish --dir vical --out site")
    host.resume()
    wait_until(lambda: status(code=None)["north"]["issue_id"] == 2)
    assert retrieve(server, code=1)["code"] == "untrusted"


def test_a_list_given_by_flags_outlasts_its_host_and_its_crl_for_a_day(server, host, monkeypatch):
    url, root = publish_vical(host, server.root)
    flags = f"--vical {url} --vical-root {root} --cache held --element age_over_18"
    run(f"mdoc-client retrieve {code_for(server)} {flags}")
    host.is_down = True
    assert "is used instead" in run(f"mdoc-client retrieve {code_for(server)} {flags}")
    code = code_for(server)
    move_clock(monkeypatch, "+25h")
    assert f"the list {url} could not be used" in run(f"mdoc-client retrieve {code} {flags}", code=1)


def test_the_list_of_lists_is_followed_one_level_down(host):
    roots = {code: foreign.certify(code, place=f"C={code}") for code in ("NL", "GR", "DE", "FR", "BE")}
    signers = {
        code: foreign.certify(f"{code}-signer", roots[code], foreign.DOCUMENT_SIGNER, place=f"C={code}")
        for code in roots
    }
    dutch, greek = Party("Dutch", is_ca=False), Party("Greek", "GR", is_ca=False)

    def national(name, signer, territory, code, **more):
        return host.put(
            name, sign_xml(xml_list(signer, [provider(der_of(f"{code}.pem"))], territory=territory, **more), signer)
        )

    further = [pointer(national("be", dutch, "BE", "BE"), dutch, "BE")]
    pointers = [
        pointer(national("nl", dutch, "NL", "NL", sequence=5), dutch, "NL"),
        pointer(national("el", greek, "EL", "GR"), greek, "EL"),
        pointer(national("de", dutch, "NL", "DE"), dutch, "DE"),
        pointer(national("fr", dutch, "FR", "FR"), greek, "FR"),
        pointer(national("more", dutch, "AT", "BE", pointers=further), dutch, "AT"),
        pointer(str(host.folder / "be"), dutch, "BE"),
        pointer(f"{host.url}/be.pdf", dutch, "BE", media="pdf"),
        pointer(f"{host.url}/lotl", SIGNER, "EU", etsi.LIST_OF_LISTS),
    ]
    url = host.put("lotl", sign_xml(xml_list(SIGNER, territory="EU", pointers=pointers), SIGNER))
    trust(url, f"doctypes = ['{MDL}', '{PID}']")
    assert (verify(signers["NL"]), verify(signers["GR"])) == (["eu/NL"], ["eu/EL"])
    assert "eu/DE could not be used" in verify(signers["DE"], code=1)
    assert verify(signers["NL"], PHOTO_ID, code=1) and verify(signers["FR"], code=1) and verify(signers["BE"], code=1)
    pid_signer = foreign.certify("pid", roots["NL"], foreign.PID_SIGNER, place="C=NL")
    assert verify(pid_signer, PID, code=1), "a provider of attestations in general issues no PID"
    lists = status(code=1)
    assert {name for name, each in lists.items() if each["usable"]} == {"eu", "eu/NL", "eu/EL"}
    reasons = {"eu/DE": "its territory is", "eu/FR": "not one of those given", "eu/AT": "its type is"}
    assert len(lists) == 6 and all(reason in lists[name]["error"] for name, reason in reasons.items())
    assert {path for path, _ in host.answers} == {"/lotl", "/nl", "/el", "/de", "/fr", "/more"}

    national("nl", dutch, "NL", "GR", sequence=4)
    assert "5 was already seen" in status("--refresh", code=1)["eu/NL"]["error"] and verify(signers["NL"]) == ["eu/NL"]
    host.put("lotl", sign_xml(xml_list(SIGNER, territory="EU", pointers=pointers[1:2], sequence=2), SIGNER))
    assert list(status("--refresh")) == ["eu", "eu/EL"] and verify(signers["NL"], code=1)

    trust(url, f"doctypes = '{MDL}'", "countries = 'gr'")
    assert verify(signers["GR"]) == ["eu/EL"]
    trust(url)
    assert "vouches for nobody" in status()["eu"]["warnings"][0] and verify(signers["GR"], code=1)


def test_only_the_first_100_pointers_are_followed(host):
    pointers = [pointer(f"{host.url}/{number}", SIGNER, "NL") for number in range(101)]
    url = host.put("lotl", sign_xml(xml_list(SIGNER, territory="EU", pointers=pointers), SIGNER))
    trust(url, f"doctypes = '{MDL}'")
    assert len(status("--refresh", code=1)) == 1 + 100
    assert {path for path, _ in host.answers} == {"/lotl", *(f"/{number}" for number in range(100))}


def test_a_listed_certificate_that_is_no_ca_vouches_only_for_what_its_key_signs():
    root = foreign.certify("root")
    listed, sibling = (foreign.certify(name, root, is_ca=False) for name in ("listed", "sibling"))
    below = foreign.certify("below", listed, foreign.DOCUMENT_SIGNER)
    lists = "http://trust.tech.ec.europa.eu/lists/age-verification"
    state = (f"{lists}/service-status/recognized", "2020-01-01T00:00:00Z")
    service = provider(der_of("listed.pem"), service_type=f"{lists}/service-type/paa", states=[state])
    Path("age.xml").write_text(sign_xml(xml_list(SIGNER, [service]), SIGNER))
    trust("age.xml", name="age")
    assert verify(listed, AGE) == ["age"]
    assert verify(sibling, AGE, code=1) and verify(below, AGE, code=1) and verify(listed, MDL, code=1)

    Path("document").write_bytes(foreign.mdoc(listed, AGE))
    for flags in ("--trust-file trust.toml", "--vical age.xml --vical-root signer.pem"):
        assert "which is on the list age" in run(f"mdoc-client verify document {flags}")
    trust("age.xml", "for = 'readers'")
    assert "no list and no root for issuers" in run("mdoc-client verify document --trust-file trust.toml", code=2)


def findings(server):
    return {each["code"]: each for each in server.admin("GET", "/v1/health")[1]["findings"]}


def test_the_server_takes_readers_cas_from_a_list_and_keeps_them_across_a_restart(tmp_path, host):
    root = init_ca("readers", kind="plain")
    run("mdoc-pki issue tls-client --dir readers --name known --out known")
    run("mdoc-pki crl --dir readers --out readers.crl")
    url = host.put("access", sign_json(json_list([(etsi.ACCESS_CA, der_of(root))]), SIGNER))
    server = Server.demo(tmp_path / "demo")
    settings = '[readers]\ntrust_file = "../trust.toml"\ncrls = ["../readers.crl"]'
    server.config.write_text(server.config.read_text().replace("[readers]", settings) + POLICY)
    trust(url, "for = 'readers'")
    assert "needs a `cache` folder" in run("mdoc-server check --config", server.config, code=None)
    trust(url, "for = 'readers'", top="cache = 'held'")
    assert "followed-list-unusable" in run("mdoc-server check --json --config", server.config, code=None)
    assert host.answers == [], "loopback is not a public address"
    allowed = "cache = 'held'\nallow_networks = ['127.0.0.1']"
    trust(url, "for = 'readers'", top=allowed)
    assert "followed-list" not in run("mdoc-server check --json --config", server.config)
    trust(
        host.put("ending", sign_json(json_list([(etsi.ACCESS_CA, der_of(root))], days=2), SIGNER)),
        "for = 'readers'",
        top=allowed,
    )
    assert "followed-list-late" in run("mdoc-server check --json --config", server.config, code=None)
    trust(url, "for = 'readers'", top=allowed)
    assert not Path("held").exists(), "a check leaves the server no files"

    with server:
        wait_until(lambda: curl(server, "known") == ["age_over_18", "family_name"])
    host.is_down = True
    with server:
        assert curl(server, "known") == ["age_over_18", "family_name"]
        wait_until(lambda: "followed-list-failing" in findings(server))
        host.is_down = False
        host.put("access", sign_json(json_list([(etsi.MDL_ISSUANCE, der_of(root))], sequence=2), SIGNER))
        trust(url, "for = 'readers'", "grace_hours = 48", top=allowed)
        wait_until(lambda: curl(server, "known") == "")
        assert curl(server) == ["age_over_18"]


def test_the_issuer_believes_the_wallet_providers_that_a_list_has_now(tmp_path, monkeypatch):
    monkeypatch.setenv("NODE_EXTRA_CA_CERTS", str(tmp_path / "demo/web-root.pem"))
    server = Server.demo(tmp_path / "demo")
    attestation = {**wallet_provider(server, "require_wallet = true"), "wallet": True}
    config = server.config.read_text()
    server.config.write_text(config.replace(f"roots = ['{tmp_path}/maker/root.pem']", "trust_file = '../trust.toml'"))
    trust("wallets.jws", "for = 'wallets'")

    def outcome():
        offer = server.offer(tx_code=False)["offer_uri"]
        with script("vci-wallet.js", offer=offer, attestation=attestation) as wallet:
            return hear(wallet).get("error", "issued")

    def publish(sequence, service_type):
        Path("wallets.jws").write_text(
            sign_json(json_list([(service_type, der_of("maker/root.pem"))], sequence), SIGNER)
        )

    with server:
        assert outcome() == "invalid_client", "without its list, an attestation is not passed over"
        assert findings(server)["followed-list-unusable"]["subject"] == 'attestation.trust_file list "eu"'
        publish(1, etsi.WALLET)
        wait_until(lambda: outcome() == "issued")
        publish(2, etsi.WALLET.replace("Issuance", "Revocation"))
        wait_until(lambda: outcome() == "invalid_client")


def test_the_manual_makes_a_trust_file(server):
    assert "which is on the list demo" in run_manual("docs/trust-file.md", {"mdoc-demo": "demo"})
    example = re.search(r"```toml\n(.*?)```", (ROOT / "docs/trust-file.md").read_text(), re.DOTALL)[1]
    Path("trust.toml").write_text(example)
    for file in re.findall(r"[\w-]+\.pem", example):
        SIGNER.save(file)
    assert list(status("--cache", "empty", code=1)) == ["america", "europe"]


def test_what_was_seen_outlasts_a_new_signer_a_new_name_and_a_pretended_time(host):
    def publish(sequence):
        return host.put("list", sign_json(json_list([(etsi.MDL_ISSUANCE, SIGNER.der)], sequence), SIGNER))

    url = publish(2)
    trust(url)
    status("--refresh")
    for days in (10, -10):
        status("--refresh", "--at", etsi.in_days(days))
    publish(1)
    Path("both.pem").write_bytes(SIGNER.pem + Party("Next").pem)
    trust(url, name="renamed", root="both.pem")
    state = status("--refresh", code=1)["renamed"]
    assert (state["usable"], state["issue_id"], state["code"]) == (True, 2, "rollback")


def test_a_list_that_release_0_1_remembered_still_sets_the_floor(host):
    url, root = publish_vical(host, init_ca("member"))
    run("mdoc-vical sign --dir vical --out second")
    name = hashlib.sha256((hashlib.sha256(der_of(root)).hexdigest() + url).encode()).hexdigest()
    Path("held/lists").mkdir(parents=True)
    Path("second").rename(f"held/lists/{name}.cbor")
    Path(f"held/lists/{name}.json").write_text(f'{{"etag": null, "seen_at": "{etsi.in_days(0)}"}}')
    refusal = run(f"mdoc-vical fetch {url} --root {root} --cache held", code=1)
    assert "rollback" in refusal and "stays" in refusal


def test_a_list_that_has_come_is_not_kept_waiting_by_one_that_has_not(host):
    signer = foreign.certify("signer-of-documents", foreign.certify("root"), foreign.DOCUMENT_SIGNER)
    url = host.put("list", sign_json(json_list([(etsi.MDL_ISSUANCE, der_of("root.pem"))]), SIGNER))
    with FileHost("other") as hanging:
        hanging.hang()
        trust(url, top=f"[[list]]\nname = 'away'\nsource = '{hanging.url}'\nroot = 'signer.pem'")
        assert verify(signer) == ["eu"]
        assert "has not answered in time" in status(code=1)["away"]["error"], "had it waited, this would be a timeout"


def test_a_run_that_cannot_remember_an_answer_waits_for_it(host):
    signer = foreign.certify("signer-of-documents", foreign.certify("root"), foreign.DOCUMENT_SIGNER)
    trust(host.put("list", sign_json(json_list([(etsi.MDL_ISSUANCE, der_of("root.pem"))]), SIGNER)))
    assert verify(signer) == ["eu"]
    host.put("list", sign_json(json_list([], sequence=2), SIGNER))
    host.hang()
    threading.Timer(1.5, host.resume).start()
    # Root can write to any folder, but a run that looks ahead writes to none.
    assert "trusted" in verify(signer, MDL, "--at", etsi.in_days(0.1), code=1)
