"""The wallet, against running servers."""

import json
import re
import shlex
import subprocess
import time
from pathlib import Path

import cbor2
import pytest
from support import enroll, mode, node, race, run, run_json, run_manual, start, wait_until, webhook_back_end

from harness.server import BINARIES, NAMESPACE, Server, from_base64url, licence

MANDATORY = " ".join(licence(b""))


def present(elements, *options):
    return run_json(f"mdoc-client holder present --wallet wallet --element {elements}", *options)


def retrieve(server, code, options):
    return f"mdoc-client retrieve {code['engagement']} --trust {server.root} --json {options}"


def finish(process, stdin=None):
    output, errors = process.communicate(stdin, timeout=100)
    return process.returncode, json.loads(output), errors


def test_the_manual():
    printed = run_manual("docs/wallets.md")
    assert re.search(r"age_over_18 +true\n +family_name +\(not returned\)", printed)
    assert 'UNVERIFIED reader that calls itself "Corner Shop" was allowed age_over_18' in printed
    assert [mode(f"wallet/{name}") for name in ("device.key", "history.jsonl")] == [0o600, 0o600]


def test_all_some_and_none_by_both_methods_across_replicas(tmp_path, database):
    answers = {"all": {"family_name", "age_over_18"}, "age_over_18": {"age_over_18"}, "none": set()}
    with Server.demo(tmp_path / "demo", *database) as first, first.replica() as second:
        enroll(second)
        for method in ("webapi", "oidc"):
            for number, (approval, expected) in enumerate(answers.items()):
                code = present("family_name age_over_18", *["--offline"][: (number + len(method) // 2) % 2])
                assert first.issuer_url.encode() in from_base64url(code["engagement"][5:])
                holder = start("mdoc-client holder consent --wallet wallet --json")
                reader = start(retrieve(first, code, f"--method {method} --retain --element family_name age_over_18"))
                status, _, shown = finish(holder, f"{approval}\n")
                assert status == 0 and re.search(
                    r"An anonymous reader asks.*family_name +WILL BE KEPT", shown, re.DOTALL
                )
                status, retrieval, _ = finish(reader)
                got = {name for document in retrieval["documents"] for name in document["namespaces"][NAMESPACE]}
                assert (status, got) == (0 if expected else 1, expected)
    device = json.loads(Path("wallet/wallet.json").read_text())["enrollment"]["device_id"]
    assert not re.search(f"demo-1|{device}|family_name|{re.escape(code['token'])}", first.log + second.log)


def test_a_token_minted_while_the_server_is_stopped_works_once(tmp_path, database):
    server = Server.demo(tmp_path / "demo", *database)
    with server:
        enroll(server)
    code = present(MANDATORY, "--offline", "--consent", "given", "--out", "code.png")
    assert len(MANDATORY.split()) == 11 and len(code["token"]) <= 600
    assert run("zbarimg -Sdisable -Sqrcode.enable --quiet --raw --nodbus code.png").strip() == code["engagement"]
    assert code["token"] in json.dumps(node("read-engagement.js", code=code["engagement"]))
    with server, server.replica() as second:
        assert race([server, second], code["token"]) == [200] + [401] * 63


@pytest.mark.parametrize("method", ["webapi", "oidc"])
def test_a_photographed_code_is_cancelled_for_both_readers_and_the_holder_is_told(server, method):
    enroll(server)
    command = retrieve(server, present("age_over_18"), f"--method {method} --element age_over_18")
    first, holder = start(command), start("mdoc-client holder consent --wallet wallet --json")
    while "Share all" not in holder.stderr.readline():
        assert holder.poll() is None
    for status, refusal, _ in (finish(start(command)), finish(first)):
        assert status == 1 and "refused the token" in refusal["error"]
    status, told, _ = finish(holder, "all\n")
    assert status == 1 and told["cancelled"] and "photographed" in told["error"]

    token = present("age_over_18", "--offline")["token"]
    assert [server.retrieve(token, each)[0] for each in ("age_over_18", "portrait", "age_over_18")] == [202, 401, 401]
    assert "photographed" in run("mdoc-client holder consent --wallet wallet --approve all", code=1)
    assert "no reader asked" in run("mdoc-client holder consent --wallet wallet --wait 0", code=1)


def test_a_request_left_from_an_earlier_code_is_not_approved_by_flag(server):
    enroll(server)
    old = present("birth_date")["token"]
    assert server.retrieve(old, "birth_date")[0] == 202
    asked_at = int(time.time())
    wait_until(lambda: time.time() >= asked_at + 1)
    present("age_over_18")
    assert "no reader asked" in run("mdoc-client holder consent --wallet wallet --approve all --wait 0", code=1)
    assert server.retrieve(old, "birth_date")[0] == 202


def test_a_client_certificate_gives_a_verified_name(tmp_path):
    server = Server.demo(tmp_path / "demo")
    run("mdoc-pki issue tls-client --dir demo/list-ca --name 'Harbour Police' --out police")
    server.settings["READERS__CAS"] = '["vical-root.pem"]'
    with server:
        enroll(server)
        options = "--cert police.pem --key police.key --name Liar --element age_over_18"
        reader = start(retrieve(server, present("age_over_NN"), options))
        answered = run_json("mdoc-client holder consent --wallet wallet --approve all")
        assert answered["reader"] == {"name": "Harbour Police", "verified": True} and finish(reader)[0] == 0


def test_the_webhook_is_signed_retried_and_names_only_devices(tmp_path):
    server = Server.demo(tmp_path / "demo")
    with webhook_back_end(server, failures=1) as events, server:
        device, token = enroll(server)["device_id"], present("age_over_18")["token"]
        server.retrieve(token)
        wait_until(lambda: len(events) == 2)
        server.retrieve(token, "portrait")
        wait_until(lambda: len(events) == 3)
    assert events == [
        {"type": f"consent.{what}", "devices": [device]} for what in ("requested", "requested", "cancelled")
    ]


def test_a_wallet_learns_a_rotated_token_key(server):
    enroll(server)

    def works():
        return server.retrieve(present("age_over_18", "--offline", "--consent", "given")["token"])[0] == 200

    assert works()
    run("mdoc-server key rotate-token-key --grace-days 0 --config", server.config)
    wait_until(lambda: not works())
    run("mdoc-client holder status --wallet wallet")
    assert works()


def test_the_key_can_live_in_a_token_and_a_failed_enrolment_leaves_nothing(server, hsm):
    command = (
        f"mdoc-client holder enroll --wallet wallet --issuer {server.issuer_url} --trust {server.root} --code-file -"
    )
    assert "unknown, expired or used" in run(command, stdin="wrong", code=1)
    assert not Path("wallet").exists()
    enroll(server, "--key", hsm("phone") + "&pin-source=pin")
    assert not Path("wallet/device.key").exists()
    code = present("age_over_18", "--offline", "--consent", "given", "--method", "webapi")
    assert list(cbor2.loads(from_base64url(code["engagement"][5:]))[3]) == ["webApi"]
    assert server.retrieve(code["token"])[0] == 200

    assert "has wallet.json already" in run(command, stdin="any", code=2)
    Path("wallet/wallet.json").write_text('{"format": 3}')
    assert "newer release" in run("mdoc-client holder status --wallet wallet", code=2)


def test_the_two_examples_talk_to_each_other(server):
    code = server.admin("POST", "/v1/holders/demo-1/enrollments")[1]["code"]
    command = shlex.split(f"{BINARIES}/examples/wallet {server.root} {server.issuer_url}")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as wallet:
        wallet.stdin.write(code)
        wallet.stdin.close()
        assert "Some(true)" in run(f"{BINARIES}/examples/reader", server.root, wallet.stdout.readline().strip())
    assert wallet.returncode == 0
