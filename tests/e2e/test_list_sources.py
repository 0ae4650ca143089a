"""A provider that follows other lists, takes in rollovers, and publishes by ETSI's standard too."""

import base64
import hashlib
import json
import os
import pty
import re
import shutil
import subprocess
from pathlib import Path

import jsonschema
import pytest
import requests
from support import code_for, init_ca, init_registry, move_clock, node, run, run_json, run_manual, snapshot, wait_until

from harness import etsi
from harness.etsi import Party, der_of, json_list, pointer, provider, sign_json, sign_xml, xml_list
from harness.file_host import FileHost
from harness.server import MDL, ROOT, Server, base64url

PHOTO_ID, PID = "org.iso.23220.photoid.1", "eu.europa.ec.eudi.pid.1"
SIGNER = Party("Fictional Commission", is_ca=False)
BOTH = ["--officer", "first=first", "--officer", "second=second"]


@pytest.fixture
def host():
    with FileHost("site") as running:
        yield running


def ours(command, *more, code=0):
    return run_json(f"mdoc-vical {command} --dir vical", *more, code=code)


def sync(*more, code=0):
    return {each["name"]: each for each in ours("source sync", *more, code=code)["sources"]}


def ids(entries):
    return [entry["sha256"] for entry in entries]


def sha256_of(file):
    return hashlib.sha256(der_of(file)).hexdigest()


def listed():
    return {each["sha256"]: each for each in ours("list") if each["standing"] == "listed"}


def concerns(*more):
    return [each["kind"] for each in ours("status", *more, code=None)["concerns"]]


def publish_json(sequence, *parties, name="eu", service=etsi.MDL_ISSUANCE):
    Path(name).write_text(sign_json(json_list([(service, each.der) for each in parties], sequence), SIGNER))


def follow(name="eu", *more):
    return ours(f"source add {name} --root {SIGNER.save('signer.pem')}", *more)


def init_with_officers():
    for name in ("first", "second"):
        Path(name).write_text(f"throwaway {name}\n")
    return init_registry("vical", *BOTH)


def test_when_a_source_drops_a_root_readers_of_the_next_issue_refuse_that_issuer(tmp_path, host):
    with Server.demo(tmp_path / "demo") as american, Server.demo(tmp_path / "other") as european:
        root = init_registry()
        signer = Party("No CA", is_ca=False)

        def publish_european(sequence, *members):
            return host.put("eu.xml", sign_xml(xml_list(SIGNER, map(provider, members), sequence), SIGNER))

        def issuers_accepted():
            ours("sign --out list --force")
            flags = f"--vical list --vical-root {root} --allow-unknown-revocation --element age_over_18"
            results = [
                run_json(f"mdoc-client retrieve {code_for(each)} {flags}", code=None) for each in (american, european)
            ]
            return [result.get("code", "verified") for result in results]

        # The registry's own CA names a host that is not ours to ask, so its CRL is given.
        run("mdoc-pki crl --dir provider --out provider.crl")
        root = f"{root} --crl provider.crl"
        ours(f"source add {american.repository_url}/vical --name north --root demo/vical-root.pem")
        follow(publish_european(1, der_of(european.root), signer.der), "--name", "eu", "--doctype", MDL)
        first = sync()
        assert (ids(first["north"]["added"]), ids(first["eu"]["added"])) == (
            [sha256_of(american.root)],
            [sha256_of(european.root)],
        )
        assert [(each["sha256"], each["reason"]) for each in first["eu"]["skipped"]] == [
            (signer.sha256, "it is not a CA")
        ]
        theirs = run_json("mdoc-vical list --dir demo/registry")[0]
        kept = listed()[theirs["sha256"]]
        assert (kept["doc_types"], kept["name"], kept["sources"]) == (theirs["doc_types"], theirs["name"], ["north"])
        assert issuers_accepted() == ["verified", "verified"]

        publish_european(2, signer.der)
        assert ids(sync()["eu"]["removed"]) == [sha256_of(european.root)]
        assert issuers_accepted() == ["verified", "untrusted"]
        run(f"mdoc-vical remove {american.root} --dir demo/registry")
        run("mdoc-vical sign --dir demo/registry")
        run(f"mdoc-vical publish --dir demo/registry --admin-url {american.admin_url} --admin-key-file demo/admin.key")
        assert "Removed" in run("mdoc-vical source sync north --dir vical")
        assert issuers_accepted() == ["untrusted", "untrusted"]


def test_a_source_removes_only_its_own_and_never_overrules_the_operator():
    init_registry()
    shared, own, barred, paused = (Party(name) for name in ("Shared", "Own", "Barred", "Paused"))
    ours(f"add {own.save('own.pem')} --contact a --doctype {PHOTO_ID}")
    publish_json(1, shared, own, barred, paused)
    publish_json(1, shared, name="pid", service="http://uri.etsi.org/19602/SvcType/PID/Issuance")
    follow("eu"), follow("pid")
    before = snapshot("vical")
    assert len(sync("--dry-run")["eu"]["added"]) == 4 and snapshot("vical") == before
    sync()
    assert [listed()[each.sha256]["doc_types"] for each in (shared, own)] == [[MDL, PID], [PHOTO_ID, MDL]]
    before = snapshot("vical")
    assert sync()["eu"]["added"] == [] and snapshot("vical") == before, "twice is once"

    ours(f"remove {barred.sha256}"), ours(f"suspend {paused.sha256}")
    publish_json(2, barred)
    assert "an operator has removed" in sync("--max-removed", "3")["eu"]["skipped"][0]["reason"]
    assert {key: each["doc_types"] for key, each in listed().items()} == {shared.sha256: [PID], own.sha256: [PHOTO_ID]}
    publish_json(3, paused)
    sync()
    assert paused.sha256 not in listed()
    ours(f"resume {paused.sha256}")

    publish_json(2, barred)
    assert "3 was already seen" in sync(code=1)["eu"]["errors"]["eu"]
    Path("eu").write_text("<html>")
    assert sync(code=1)["pid"]["errors"] == {} and paused.sha256 in listed() and "source-failing" in concerns()
    assert ids(ours("source remove eu")["changes"]) == [paused.sha256]
    assert set(listed()) == {shared.sha256, own.sha256}

    ours("sign --out own.vical")
    ours("source add own.vical --root vical-signer.pem")
    assert "own list" in sync("own", code=1)["own"]["errors"]["own"]


def at_a_terminal(answer, command):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, answer.encode() + b"\n")
    done = subprocess.run(command.split(), stdin=terminal, capture_output=True, text=True, check=False)
    os.close(keyboard), os.close(terminal)
    return done.stderr


def test_a_sync_that_would_remove_many_stops_and_asks():
    init_registry()
    members, new = [Party(f"Member {number}") for number in range(20)], Party("New")
    publish_json(1, *members)
    follow(), sync()
    publish_json(2, *members[4:])
    assert len(sync()["eu"]["removed"]) == 4
    publish_json(3, *members[8:], new)
    third, stopped = Path("eu").read_text(), sync(code=1)["eu"]
    assert "would drop or narrow 4 of its 16 entries" in stopped["errors"]["eu"] and len(stopped["not_removed"]) == 4
    publish_json(2, *members[4:])
    assert "3 was already seen" in sync(code=1)["eu"]["errors"]["eu"], "a replay does not settle the question"
    Path("eu").write_text(third)
    assert "Go on? [y/N]" in at_a_terminal("", "mdoc-vical source sync --dir vical")
    assert len(listed()) == 16 and "source-failing" in concerns()
    at_a_terminal("y", "mdoc-vical source sync --dir vical")
    assert len(listed()) == 13 and "source-failing" not in concerns()


def test_additions_need_the_linter_and_two_officers_and_removals_neither():
    init_with_officers()
    old, new, ended, odd = Party("Old"), Party("New"), Party("Ended", days=-1), Party("Odd", days=9000)
    publish_json(1, old)
    assert "two-person rule" in ours(f"source add eu --root {SIGNER.save('signer.pem')}", code=1)["error"]
    follow("eu", *BOTH)
    assert sorted(concerns()) == ["issue-due", "source-stale"]
    sync(*BOTH), ours("sign", *BOTH)
    assert concerns() == [] and listed()[old.sha256]["approved_by"] == "first and second"

    publish_json(2, new, ended, odd)
    alone = sync("--officer", "first=first")["eu"]
    assert (ids(alone["removed"]), alone["added"], ids(alone["waiting"])) == ([old.sha256], [], [new.sha256])
    assert [each["reason"][:20] for each in alone["skipped"]] == ["it has expired", "it breaks its profil"]
    assert listed() == {} and sorted(concerns()) == ["awaiting-officers", "changes-unsigned"]
    follow("eu", "--allow-off-profile", *BOTH)
    assert ids(sync(*BOTH)["eu"]["added"]) == [new.sha256, odd.sha256]
    assert concerns() == ["changes-unsigned"] and "from eu, admitted" in run("mdoc-vical log --dir vical")
    formats = [json.loads(line)["entry"]["format"] for line in Path("vical/log.jsonl").read_text().splitlines()]
    assert formats[:2] == [1, 2], "release 0.1 refuses it as newer, and not as altered"


def test_a_national_list_that_fails_keeps_its_entries_and_one_that_is_dropped_does_not(host):
    init_registry()
    members = {code: Party(code, code) for code in ("NL", "DE", "FR")}

    def publish(sequence, *codes):
        lists = {
            code: sign_xml(xml_list(SIGNER, [provider(members[code].der)], territory=code), SIGNER) for code in codes
        }
        pointers = [pointer(host.put(code, text), SIGNER, code) for code, text in lists.items()]
        return host.put("lotl", sign_xml(xml_list(SIGNER, [], sequence, "EU", pointers), SIGNER))

    follow(publish(1, *members), "--name", "eu", "--doctype", PHOTO_ID, "--country", "NL,DE")
    sync()
    assert [(each["sources"], each["doc_types"]) for each in listed().values()] == [
        (["eu/NL"], [PHOTO_ID]),
        (["eu/DE"], [PHOTO_ID]),
    ]
    publish(2, "DE")
    Path("site/DE").unlink()
    result = sync(code=1)["eu"]
    assert (list(result["errors"]), ids(result["removed"])) == (["eu/DE"], [members["NL"].sha256])
    assert list(listed()) == [members["DE"].sha256]


def test_status_follows_the_calendar(monkeypatch):
    init_registry()
    ours(f"add {Party('Ending', days=50).save('ending.pem')} --contact pki@example.com")
    publish_json(1, Party("Theirs", days=50))
    follow(), sync(), ours("sign")
    assert "Nothing needs doing" in run("mdoc-vical status --dir vical")
    assert concerns("--at", etsi.in_days(4)) == ["source-stale"]
    assert concerns("--at", etsi.in_days(24), "--stale-days", "30") == ["issue-due", "member-ending"]
    assert "signer-ending" in concerns("--at", etsi.in_days(710))
    assert ours("status", "--at", etsi.in_days(4), code=1)["code"] == "check-failed"
    move_clock(monkeypatch, "+4d")
    sync()
    assert concerns() == [], "a sync that finds nothing new still counts"


def test_dropping_one_root_of_a_member_names_its_others_and_finds_a_key_that_came_by_its_link():
    init_registry()
    Path("old.pem").write_text(Path(init_ca("member")).read_text())
    run("mdoc-pki rollover --dir member")
    (link,), new = Path("member").rglob("*link*.pem"), "member/iaca.pem"
    ours("add old.pem --contact a")
    shutil.copytree("vical", "before")
    ours(f"add {new} --contact a")
    assert ours("suspend old.pem")["still_listed"] == [sha256_of(new)]

    shutil.rmtree("vical")
    Path("before").rename("vical")
    ours(f"add {link}")
    suspended = ours(f"suspend {new}")
    assert (suspended["sha256"], suspended["still_listed"]) == (sha256_of(link), [sha256_of("old.pem")])
    assert list(listed()) == [sha256_of("old.pem")]


def test_a_members_rollover_is_taken_in_by_its_link(tmp_path):
    root, server = init_with_officers(), Server.demo(tmp_path / "demo")
    run("mdoc-pki crl --dir provider --out provider.crl")
    Path("old.pem").write_text(server.root.read_text())
    run("mdoc-pki rollover --dir demo/ca --name 'Another name'")
    for profile, name in (("jws-signer", "signer"), ("tls-server --dns localhost", "tls")):
        run(f"mdoc-pki issue {profile} --dir demo/ca --name localhost --out demo/{name} --force")
    run("mdoc-pki publish --dir demo/ca --out demo/repository")
    (link,), new = Path("demo/ca").rglob("*link*.pem"), "demo/ca/iaca.pem"
    assert "no member signed it" in ours(f"add {link} --contact a", *BOTH, code=1)["error"]
    ours(f"add old.pem --contact pki@example.com --name Ministry --doctype {MDL},{PHOTO_ID}", *BOTH)
    ours("suspend old.pem")
    assert "which is suspended" in ours(f"add {link}", *BOTH, code=1)["error"]
    ours("resume old.pem", *BOTH)
    assert "two-person rule" in ours(f"add {link}", code=1)["error"]

    with server:
        for certificate in (link, new):
            ours(f"add {certificate}", *BOTH)
            assert list(listed()) == [sha256_of("old.pem"), sha256_of(certificate)]
            entry = listed()[sha256_of(certificate)]
            assert (entry["doc_types"], entry["name"], entry["contact"]) == (
                [MDL, PHOTO_ID],
                "Ministry",
                "pki@example.com",
            )
            ours("sign --out list --force", *BOTH)
            code = code_for(server)
            run(
                f"mdoc-client retrieve {code} --vical list --vical-root {root} --crl provider.crl --element age_over_18"
            )
    assert "admitted already" in ours(f"add {link}", *BOTH, code=1)["error"]


@pytest.mark.parametrize("form", ["pem", "json", "list"])
def test_what_another_provider_lists_is_added_with_its_types(form):
    root = init_registry()
    both, licence = Party("Both"), Party("Licence")
    ours(f"add {both.save('both.pem')} --contact a --doctype {MDL},{PHOTO_ID}")
    ours(f"add {licence.save('licence.pem')} --contact a")
    ours("sign --out list")
    expected = {key: each["doc_types"] for key, each in listed().items()}
    Path("vical").rename("theirs")
    run(
        f"mdoc-vical init --dir vical --provider P --signer vical-signer.pem --key vical-signer.key --root {root} --no-passphrase"
    )
    if form == "list":
        assert "it is a signed trust list" in ours("add list --contact a", code=2)["error"]
        assert ours("add list --contact a --root both.pem", code=1)["code"] == "untrusted"
    else:
        run(f"mdoc-vical export list --root {root} --format {form} --out exported")
        Path(form).write_bytes(Path("exported").read_bytes().replace(b"\n", b"\r"))
    ours(f"add {form} --contact a --root {root}")
    assert {key: each["doc_types"] for key, each in listed().items()} == expected
    assert "a member already" in ours(f"add {form} --contact a --root {root}", code=1)["error"]
    if form == "pem":
        assert "Total found: 2" in run("openssl storeutl -noout -certs exported")


DETAILS = """
url = "https://trust.example.com/etsi/vical"
[operator]
street = "1 Example Street"
locality = "Exampleton"
email = "trust@example.com"
website = "https://trust.example.com"
[member.{member}]
street = "2 Example Street"
phone = "+31 20 000 0000"
email = "pki@example.com"
registration = "VATNL-000000000"
"""
PROFILES = {
    "own": None,
    "eu-mdl": "mDLProvidersList",
    "eu-pid": "EUPIDProvidersList",
    "eu-access-cas": "EUWRPACProvidersList",
}


def judged(file, signer, profile=None):
    result = node("verify-lote.js", jws=Path(file).read_text(), signer=Path(signer).read_text(), profile=profile)
    # It wants an empty array of members, which ETSI's schema forbids.
    allowed = [] if "TrustedEntitiesList" in result["payload"]["LoTE"] else ["LoTE.TrustedEntitiesList"]
    assert [error["path"] for error in result["verdict"]["errors"]] == allowed, result["verdict"]
    return result


def our_etsi_lists():
    """Each profile with details, then with none and no member: its file, signer, profile and entries."""
    for kind, curve in (("vical", "P-256"), ("rical", "P-384")):
        init_registry(kind, curve=curve)
    member = Party("Member")
    run("mdoc-vical sign --dir vical --etsi")
    yield "vical/issues/1.jws", "vical-signer.pem", None, []
    ours(f"add {member.save('member.pem')} --contact private@example.com --doctype {MDL},{PID},{PHOTO_ID}")
    run("mdoc-vical add member.pem --dir rical --contact private@example.com")
    assert "Not stated" in run("mdoc-vical sign --dir vical")
    yield "vical/issues/2.jws", "vical-signer.pem", None, [[MDL, PID, PHOTO_ID]]
    for (name, profile), types in zip(PROFILES.items(), [[[MDL, PID, PHOTO_ID]], [[MDL]], [[PID]], []], strict=True):
        kind = "rical" if name == "eu-access-cas" else "vical"
        Path(f"{kind}/etsi.toml").write_text(f"profile = '{name}'" + DETAILS.format(member=member.sha256[:16]))
        yield run_json(f"mdoc-vical sign --dir {kind} --etsi")["etsi_file"], f"{kind}-signer.pem", profile, types


def test_jose_and_eudi_lote_accept_our_lists():
    for file, signer, profile, types in our_etsi_lists():
        result = judged(file, signer, profile)
        der = der_of(signer)
        assert result["header"]["x5t#S256"] == base64url(hashlib.sha256(der).digest())
        assert result["header"]["x5c"] == [base64.b64encode(der).decode()] and "private@" not in str(result)
        assert [each["doc_types"] for each in run_json(f"mdoc-vical verify {file} --root {signer}")["entries"]] == types


def test_etsis_schema_accepts_our_lists(corpus):
    schema = json.loads((corpus / "etsi/schema/1960201_json_schema.json").read_text())
    validator = jsonschema.Draft7Validator(schema, format_checker=jsonschema.FormatChecker())
    for file, signer, _, _ in our_etsi_lists():
        validator.validate(judged(file, signer)["payload"])
    assert not validator.is_valid({"LoTE": {}})


def test_the_etsi_list_has_the_same_history_on_the_server_and_the_static_site(tmp_path, database):
    def publish(*more):
        result = run_json("mdoc-vical sign --dir demo/registry", *more)
        run(
            f"mdoc-vical publish --dir demo/registry --out site --admin-url {server.admin_url} --admin-key-file demo/admin.key"
        )
        return result["issue_id"], result["date"]

    def codes():
        return [each["code"] for each in server.admin("GET", "/v1/health")[1]["findings"]]

    with Server.demo(tmp_path / "demo", *database) as server, server.replica() as replica:
        url = f"{replica.repository_url}/etsi/vical"
        assert requests.get(url).status_code == 404
        history = [publish("--etsi"), publish(), publish()]
        wait_until(lambda: requests.get(url).content == Path("site/etsi/vical/latest.jws").read_bytes())
        for index in (
            requests.get(f"{url}/issues").json(),
            json.loads(Path("site/etsi/vical/issues.json").read_text()),
        ):
            assert [(each["issue_id"], each["date"]) for each in index["issues"]] == history
        latest, oldest = requests.get(url), requests.get(f"{url}/{history[0][0]}")
        assert latest.headers["content-type"] == "application/jose"
        assert oldest.content == Path(f"site/etsi/vical/{history[0][0]}.jws").read_bytes()
        assert requests.get(url, headers={"if-none-match": latest.headers["etag"]}).status_code == 304
        assert 'href="etsi/vical"' in requests.get(replica.repository_url).text
        assert 'href="etsi/vical/latest.jws"' in Path("site/index.html").read_text()

        der = base64.b64decode(json.loads(base64.urlsafe_b64decode(latest.text.split(".")[0] + "=="))["x5c"][0])
        Path("signer.der").write_bytes(der)
        run(f"mdoc-client retrieve {code_for(server)} --vical {url} --vical-root signer.der --element age_over_18")
        upload = {
            "url": f"{server.admin_url}/v1/repository",
            "headers": {"authorization": f"Bearer {server.admin_key}"},
        }
        assert requests.post(data=oldest.content, **upload).status_code == 409
        assert "not trusted" in requests.post(data=sign_json(json_list([], 99), SIGNER), **upload).text

        assert "etsi-list-behind" not in codes()
        publish("--no-etsi")
        wait_until(lambda: "etsi-list-behind" in codes())
    with server:
        assert requests.get(f"{server.repository_url}/etsi/vical").content == latest.content


def test_the_manual_follows_a_list(server):
    init_ca("applicant")
    output = run_manual(["docs/trust-lists.md", "docs/following-lists.md"], {"mdoc-demo": "demo"})
    assert "Source demo: 1 listed" in output and "Nothing needs doing" in output
    example = re.search(r"```toml\n(.*?)```", (ROOT / "docs/etsi-lists.md").read_text(), re.DOTALL)[1]
    Path("registry/etsi.toml").write_text(example)
    signed = run_json("mdoc-vical sign --etsi --dir registry --passphrase-file passphrase", *BOTH)
    assert "1 Example Street" in str(judged(signed["etsi_file"], "signer.pem")["payload"])


def test_a_second_certificate_for_a_key_shares_its_fate():
    init_registry()
    first = Party("Member")
    second = Party("Member", key=first.key)
    publish_json(1, first, second)
    follow(), sync()
    for act, count in (("suspend", 0), ("resume", 2), ("remove", 0)):
        ours(f"{act} {first.sha256}"), sync()
        assert len(listed()) == count
        if act == "suspend":
            assert "resume it first" in ours(f"add {first.save('first.pem')} --contact a", code=1)["error"]

    other = Party("Other")
    publish_json(2, other, Party("Other", key=other.key))
    once = ours("add eu --root signer.pem --contact a")
    assert (once["admitted"], len(once["skipped"])) == ([other.sha256], 1)
    follow("eu", "--exclude", first.sha256)
    assert "which is to be left out" in sync()["eu"]["warnings"][0]


def test_what_a_list_has_for_no_type_does_not_become_an_issuer_of_licences():
    init_registry()
    publish_json(1, Party("Readers"), service=etsi.ACCESS_CA)
    run(f"mdoc-vical export eu --root {SIGNER.save('signer.pem')} --out readers.pem")
    assert "give --doctype" in ours("add readers.pem --contact a", code=2)["error"]


def test_the_successors_of_a_sources_member_leave_with_it():
    init_registry()
    Path("eu").write_text(sign_json(json_list([(etsi.MDL_ISSUANCE, der_of(init_ca("member")))]), SIGNER))
    follow()
    (first,) = ids(sync()["eu"]["added"])
    for _ in range(2):
        links = set(Path("member").glob("link*"))
        run("mdoc-pki rollover --dir member")
        ours("add", *(set(Path("member").glob("link*")) - links))
    ours("add member/iaca.pem")
    assert len(listed()) == 3 and run(f"mdoc-vical suspend {first} --dir vical").count("stays listed") == 2
    publish_json(2)
    assert len(ours("source sync")["removed_links"]) == 2 and listed() == {}
