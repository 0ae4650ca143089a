"""An edit of the configuration applies whole or not at all."""

import shutil
from pathlib import Path

from support import init_ca, run, run_json, wait_until
from years import CONFIG, codes, edit, finding, health, issue_mdoc, retrieve, verdict

from harness.background import Background
from harness.ports import free_port
from harness.server import MDL, NAMESPACE, Server

SHOP = ["--cert", "shop.pem", "--key", "shop.key"]
NARROW = f"""
[[policy]]
for = {{ ca = "../new/root.pem" }}
allow = {{ "{MDL}" = {{ "{NAMESPACE}" = ["given_name"] }} }}
"""


def reloads():
    return run_json(f"mdoc-server audit list {CONFIG} --action config.reload")["entries"]


def elements_for_the_shop(server):
    documents = retrieve(server, *SHOP, code=None).get("documents")
    return tuple(sorted(documents[0]["namespaces"][NAMESPACE])) if documents else ()


def test_a_new_ca_and_its_policy_apply_together_or_not_at_all(database):
    server = Server.demo(Path("demo"), *database)
    for name in ("old", "new"):
        init_ca(name, kind="plain")
        run(f"mdoc-pki crl --dir {name} --out {name}.crl")
    run("mdoc-pki issue tls-client --dir new --name Shop --out shop")
    edit(server, "[readers]", '[readers]\ncas = ["../old/root.pem"]\ncrls = ["../old.crl"]')
    before = server.config.read_text() + '[[policy]]\nfor = "known"\nallow = "all"\n'
    after = before.replace('"../old/root.pem"', '"../old/root.pem", "../new/root.pem"') + NARROW
    after = after.replace('"../old.crl"', '"../old.crl", "../new.crl"')
    server.config.write_text(before)

    seen = set()

    def keep_asking():
        while not shop.ended.is_set():
            seen.add(elements_for_the_shop(server))

    with server, (shop := Background(keep_asking, 1)):
        server.config.write_text(after.replace("given_name", "given_nam"))
        assert "given_nam" in finding(server, "reload-refused")["message"]
        assert elements_for_the_shop(server) == ()
        server.config.write_text(after)
        wait_until(lambda: ("given_name",) in seen)
        assert codes(health(server)) == []
    assert seen == {(), ("given_name",)}
    refused, applied = reloads()
    assert (refused["outcome"], applied["outcome"], applied["about"]["changed"]) == ("failed", "done", "policy readers")


def test_settings_of_every_kind_follow_and_only_a_listener_waits_for_a_restart(server):
    init_ca("new", kind="plain")
    run("mdoc-pki issue tls-client --dir new --name Shop --out shop")
    issue_mdoc(server, "copy.json")
    port = server.ports["repository"]
    edit(server, f"127.0.0.1:{port}", f"127.0.0.1:{free_port()}")
    edit(server, "[readers]", '[readers]\ncas = ["../new/root.pem"]\nallow_unknown_revocation = true')
    server.config.write_text(
        server.config.read_text() + NARROW + '[issuance]\non_change = "keep"\n[retrieval]\nmax_token_seconds = 7\n'
    )
    assert "repository.listen" in finding(server, "restart-due")["message"]

    # Until now the listener asked for no certificate.
    assert elements_for_the_shop(server) == ("given_name",)
    change = {"namespaces": {NAMESPACE: {"height": 170}}}
    assert server.admin("PATCH", f"/v1/holders/demo-1/documents/{MDL}", change)[0] == 200
    assert server.admin("GET", f"/v1/holders/demo-1/documents/{MDL}/copies")[1]["copies"]
    assert verdict("copy.json") == "valid"
    assert reloads()[-1]["about"]["awaits_restart"] == "repository.listen"
    assert "restart-due" in codes(run_json(f"mdoc-server check {CONFIG}"))

    server.stop()
    with server:
        assert server.ports["repository"] != port and codes(health(server)) == []


def test_replicas_that_disagree_are_shown_by_each(postgres):
    first = Server.demo(Path("demo"), "--database", postgres.new_database())
    shutil.copytree("demo", "copy")
    second = Server(Path("copy/server.toml").absolute(), first.root, first.admin_key).replica()
    policy = '[[policy]]\nfor = "anonymous"\nallow = "all"\n'
    with first, second:
        wait_until(lambda: len(health(first)["replicas"]) == 2)
        assert codes(health(first)) == []
        first.config.write_text(first.config.read_text() + policy)
        for replica in (first, second):
            assert "differ in policy" in finding(replica, "replicas-disagree")["message"]
        second.config.write_text(second.config.read_text() + policy)
        wait_until(lambda: codes(health(first)) == [])

        second.config.write_text("format = ")
        assert "process" in finding(first, "reload-refused")["subject"]
        second.stop()
        assert codes(health(first)) == []


def test_the_log_follows_too():
    server = Server.demo(Path("demo"))
    del server.settings["LOG__LEVEL"]
    edit(server, 'level = "warn"', 'level = "info"')
    with server:
        edit(server, 'level = "info"', 'level = "error"')
        wait_until(reloads)
        edit(server, 'level = "error"', 'level = "info"')
        server.wait_for_log("reloaded the configuration")
    assert server.log.count("reloaded the configuration") == 1 and len(reloads()) == 2


def test_a_data_key_that_is_gone_and_an_edit_that_would_not_start_are_told(server):
    Path("demo/data.key").rename("away")
    assert codes(health(server)) == ["data-key-missing"]
    Path("away").rename("demo/data.key")
    edit(server, '"signer.key"', '"tls.key"')
    finding(server, "reload-refused")
    printed = run(f"mdoc-server check {CONFIG}", code=1)
    assert "a restart would fail" in printed and "port-taken" not in printed
    retrieve(server)
