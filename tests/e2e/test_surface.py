"""The public surface against its record in tests/surface. The routes' record is openapi/."""

import json
import re
import shlex
from pathlib import Path

import pytest
import requests
from support import code_for, photograph, run, start

import surface
from harness.server import MDL, ROOT, licence


def test_updating_the_record_cannot_drop_a_line(tmp_path, monkeypatch):
    monkeypatch.setenv("MDOC_UPDATE_SURFACE", "1")
    Path("record").write_text("kept\nold\n")
    with pytest.raises(AssertionError, match="Gone"):
        surface.compare("record", ["kept", "new"], tmp_path)
    assert Path("record").read_text() == "kept\nold\n"
    surface.compare("record", ["kept", "new", "old"], tmp_path)
    assert Path("record").read_text() == "kept\nnew\nold\n"


def test_fuzzing_a_users_own_program_changes_nothing_in_our_crates():
    def files_with(pattern):
        return run(
            "git -C", ROOT, "grep", "--untracked", "-lE", pattern, "--", ":!*.md", ":!tests/e2e", code=None
        ).split()

    assert files_with(r"cfg(_attr)?!?\(.*\bfuzzing\b") == []
    assert files_with("RUSTFLAGS.*mdoc_forge_signatures") == ["fuzz/build"]


def test_the_rust_api():
    surface.compare("rust.txt", surface.rust_items())


def test_a_readers_build_has_no_server_database_or_terminal_crate():
    tree = f"cargo tree --locked --manifest-path {ROOT}/Cargo.toml --edges normal --prefix none --package"
    heavy = {"actix-web", "diesel", "tokio-postgres", "libsqlite3-sys", "clap", "rpassword", "indicatif", "cryptoki"}
    assert heavy <= set(run(tree, "mdoc-server").split())
    assert not heavy & set(run(tree, "mdoc-client", "--no-default-features").split())


def test_the_flags():
    pages = dict(surface.help_pages())
    surface.compare("flags.txt", (line for page in pages.items() for line in surface.arguments(*page)))
    assert [command for command, text in pages.items() if command not in text.partition("\nExample")[2]] == []


def test_the_json_of_every_command(server, site, verifier, browser):
    commands, seen, lines = dict(surface.help_pages()), set(), []

    def record(line, output=None, code=0):
        command = next(name for name in commands if f"{line} ".startswith(f"{name} "))
        value = json.loads(output or run(line, "--json", code=code))
        seen.add(command)
        lines.extend(surface.members(f"{command} ", value if not command.endswith(" openapi") else {}))
        return value

    def each(program, script):
        return [record(f"{program} {line.strip()}") for line in script.strip().splitlines()]

    use_a_ca(each)
    use_a_registry(each, server)
    use_the_server(each, record, server)
    use_the_client(each, record, server)
    lines += use_the_verifier(each, record, verifier)
    page = browser.new_page(ignore_https_errors=True)
    page.goto(site)
    page.get_by_role("button", name="Annex B").click()
    link = shlex.quote(page.locator("#wallet").get_attribute("href"))
    record(f"mdoc-client holder answer {link} --wallet wallet --site-ca demo/site-ca.pem --approve all")
    each("mdoc-client holder", "history --wallet wallet\nretrieval off --wallet wallet")
    record("mdoc-client decode no-such-file", code=2)
    assert set(commands) - seen == {"mdoc-server serve", "mdoc-verifier serve"}
    metrics = re.findall(r"^# TYPE (mdoc_\w+) (\w+)", server.metrics(), re.MULTILINE)
    lines += [f"/metrics {name}: {kind}" for name, kind in metrics]
    lines += surface.members("demo.json ", json.loads(Path("demo/demo.json").read_text()))
    surface.compare("json.txt", lines)


def use_the_verifier(each, record, verifier):
    """Gives the lines that are not a command's."""
    config = f"--config {verifier.config}"
    script = f"""
        key create {config} --name till --query age
        key list {config}
        key data --out next-data.key
        key rotate-data-key {config}
        demo --authority demo --dir toured --port 0 --once
        init --dir new-verifier --public-url https://a.example --origin https://b.example --trust demo/iaca.pem
        check {config}
        openapi"""
    record(f"mdoc-verifier key revoke {each('mdoc-verifier', script)[0]['id']} {config}")
    record("mdoc-verifier check --config new-verifier", code=1)
    Path("started.json").write_text(json.dumps(verifier.ask()))
    flags = f"--wallet wallet --site-ca {verifier.reader_ca} --approve none --origin {verifier.url}"
    record(f"mdoc-client holder answer started.json {flags}")
    metrics = requests.get(f"{verifier.api_url}/metrics").text
    return [
        *(f"/metrics {name}: {kind}" for name, kind in re.findall(r"^# TYPE (mdoc_\w+) (\w+)", metrics, re.MULTILINE)),
        *surface.members("verifier.json ", json.loads((verifier.folder / "verifier.json").read_text())),
    ]


def use_a_ca(each):
    about = "--contact pki@example.com --repository-url http://pki.example.com --no-passphrase"
    made = f"""
        init --dir ca --country NL --name Root {about}
        init --dir provider --kind plain --country NL --name Provider {about}
        issue vical-signer --dir provider --name Signer --out list-signer
        issue vical-signer --dir provider --name Signer --out next-signer
        issue jws-signer --dir ca --name Signer --out signer
        crl --dir ca --out good.crl
        verify signer.pem --trust ca/iaca.pem --crl good.crl
        revoke signer.pem --dir ca --reason lost
        crl --dir ca --out last.crl"""
    each("mdoc-pki", made)
    (key,) = (file for file in Path("ca/keys").iterdir() if "ledger" not in file.name)
    used = f"""
        import --dir imported --root ca/iaca.pem --key {key} --crl last.crl {about}
        backup --dir ca --out ca.backup
        restore ca.backup --dir restored --crl last.crl
        rollover --dir restored
        publish --dir ca --out published
        issue jws-signer --dir ca --name Signer --out successor
        list --dir ca
        status --dir ca
        inspect signer.pem
        inspect last.crl
        lint demo/iaca.pem"""
    each("mdoc-pki", used)


def use_a_registry(each, server):
    for name in "abc":
        Path(name).write_text(f"throwaway {name}\n")
    root = "--root provider/root.pem"
    new = f"--provider Provider --signer list-signer.pem --key list-signer.key {root} --no-passphrase"
    script = f"""
        init --dir registry {new}
        add ca/iaca.pem --dir registry --contact pki@example.com
        sign --dir registry --out 1.vical
        suspend ca/iaca.pem --dir registry --reason asked
        resume ca/iaca.pem --dir registry
        remove ca/iaca.pem --dir registry
        signer --dir registry --signer next-signer.pem --key next-signer.key {root}
        sign --dir registry --out 2.vical --etsi
        publish --dir registry --out site
        list --dir registry
        log --dir registry
        verify 1.vical {root}
        inspect 1.vical
        diff 1.vical 2.vical
        export 1.vical {root}
        fetch {server.repository_url}/vical --root {json.loads(Path("demo/demo.json").read_text())["vical_root"]}
        source add {server.repository_url}/vical --dir registry --name demo --root demo/vical-root.pem
        source sync --dir registry
        sign --dir registry
        status --dir registry
        verify registry/issues/3.jws --root next-signer.pem
        source remove demo --dir registry
        init --dir guarded {new} --officer a=a --officer b=b
        officer --dir guarded --add c=c --officer a=a --officer b=b"""
    each("mdoc-vical", script)


def use_the_server(each, record, server):
    config = "--config other/server.toml"
    Path("rows.json").write_text(json.dumps([{"holder": "a", **licence(photograph(), birth_date="never")}]))
    script = f"""
        demo --dir other --port 0 --once
        init --dir new --issuer-url https://mdl.example.com --root ca/iaca.pem
        check {config}
        types
        types {MDL}
        export {config} --out all.csv
        import all.csv {config}
        key list {config}
        key request --out request
        key data --out data.key
        key rotate-token-key {config}
        key rotate-data-key {config}
        backup {config} --out server.backup
        migrate {config} --dry-run
        renewal request {config} --out request.json --all
        audit verify {config}
        audit list {config} --action key.rotate
        audit export {config} --out audit.csv
        audit archive {config} --before 2099-01-01 --folder archive
        openapi admin"""
    each("mdoc-server", script)
    record("mdoc-pki ceremony request.json --dir other/ca --out answer.json")
    record(f"mdoc-server renewal install answer.json {config}")
    record(f"mdoc-server import rows.json {config}", code=1)
    record("mdoc-server audit stream", run(f"mdoc-server audit stream {config} --json").splitlines()[-1])
    key = record(f"mdoc-server key create {config} --name wallet --scope tokens")
    record(f"mdoc-server key revoke {key['id']} {config}")
    Path("other/mdoc.db").rename("old.db")
    record(f"mdoc-server restore server.backup {config} --old-database sqlite:{Path('old.db').absolute()}")
    record(f"mdoc-server cancel-codes {config}")
    each("mdoc-server gap", f"open {config} --since 2020-01-01\nkeep-copies {config}\nrevoke-copies {config}")


def use_the_client(each, record, server):
    trust = f"--trust {server.root}"
    Path("code").write_text(json.dumps(server.admin("POST", "/v1/holders/demo-1/enrollments")[1]))
    Path("token").write_text(server.token())
    Path("trust.toml").write_text(f"[[list]]\nsource = '{server.repository_url}/vical'\nroot = 'demo/vical-root.pem'")
    script = f"""
        encode --issuer {server.issuer_url} --token-file token --out code.png
        decode code.png
        lists --trust-file trust.toml --refresh
        retrieve {code_for(server)} {trust} --element age_over_18 --method oidc
        verify demo/issued/licence.mdoc {trust} --fetch-crls --fetch-status
        decode demo/issued/licence.mdoc
        holder enroll --wallet wallet --name Phone --issuer {server.issuer_url} --code-file code {trust}
        holder devices --wallet wallet
        holder fetch --wallet wallet
        holder present --wallet wallet --element age_over_18"""
    code = each("mdoc-client", script)[-1]["engagement"]
    offer = server.offer("demo-2", tx_code=False)["offer_uri"]
    each(
        "mdoc-client holder",
        f"accept {offer} --wallet other-wallet --site-ca demo/web-root.pem {trust}\nstatus --wallet other-wallet",
    )
    server.admin("DELETE", f"/v1/holders/demo-1/documents/{MDL}/copies")
    record("mdoc-client holder status --wallet wallet")
    with start(f"mdoc-client retrieve {code} {trust} --name Shop --element age_over_18 --json") as reader:
        record("mdoc-client holder consent --wallet wallet --approve all")
        record("mdoc-client retrieve", reader.communicate()[0])
