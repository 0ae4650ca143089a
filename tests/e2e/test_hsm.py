"""The server with an HSM that is given a wrong PIN, is named in other ways, or hangs."""

import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote

import pytest
from support import run, wait_until

from harness.hsm import MODULE, PIN, Hsm, Token
from harness.server import MDL, ROOT, Server

THREE_KEYS = ("signer", "document-signer", "status-signer")
DOCUMENT = f"/v1/holders/demo-2/documents/{MDL}"
RELOADED = "reloaded keys and certificates"
NOT_RELOADED = "the changed configuration is not taken in; all of the old one stays"
PIN_NOTICE = "a PIN file has changed; a token that is logged in cannot judge it, so run `mdoc-server check`"


@pytest.fixture
def demo(tmp_path):
    """A server that is yet to start."""
    return Server.demo(tmp_path / "demo")


def command(server, name):
    """Runs a command that is expected to end by itself."""
    settings = {f"MDOC__{key}": value for key, value in server.settings.items()}
    environment = {**os.environ, **server.environment, **settings}
    line = [*server.program, name, "--config", server.config]
    return subprocess.run(line, env=environment, capture_output=True, text=True, timeout=120, check=False)


def readiness(server):
    status, body = server.admin("GET", "/health/ready")
    return "ready" if status == 200 else body["detail"]


def retrieves(server):
    return server.retrieve(server.token())[0] == 200


def lose_the_login(server, hsm):
    hsm.folder.rename("unplugged")
    assert "HSM" in readiness(server)
    os.rename("unplugged", hsm.folder)


def codes_without_restart():
    unit = (ROOT / "deploy/systemd/mdoc-server.service").read_text()
    return [int(code) for code in re.search(r"^RestartPreventExitStatus=(.*)", unit, re.MULTILINE)[1].split()]


def test_a_wrong_pin_costs_one_try_and_systemd_does_not_restart_on_it(demo):
    hsm = Hsm(demo, *THREE_KEYS)
    hsm.pin_file.write_text("654321\n")
    checked = command(demo, "check")
    assert checked.returncode == 1 and checked.stdout.count("wrong PIN") >= 3
    assert hsm.refused_logins == 1
    served = command(demo, "serve")
    assert served.returncode == 2 and served.returncode in codes_without_restart() and "wrong PIN" in served.stderr
    assert hsm.refused_logins == 2


def test_systemd_restarts_a_server_whose_hsm_is_away(demo):
    Hsm(demo, "signer").folder.rename("unplugged")
    served = command(demo, "serve")
    assert served.returncode == 1 and served.returncode not in codes_without_restart()
    assert "the HSM is unavailable" in served.stderr


def test_one_login_serves_every_key_thread_and_reload(demo):
    hsm = Hsm(demo, *THREE_KEYS, delay=0.005)
    with demo, ThreadPoolExecutor(32) as pool:
        assert {status for status, _ in pool.map(demo.retrieve, demo.tokens(count=64))} == {200}
        demo.config.touch()
        demo.wait_for_log(RELOADED)
        assert retrieves(demo) and hsm.logins == 1


def test_a_wrong_pin_in_a_reload_keeps_the_sessions_and_is_tried_once(demo):
    hsm = Hsm(demo, *THREE_KEYS)
    with demo:
        hsm.pin_file.write_text("654321\n")
        demo.wait_for_log(PIN_NOTICE)
        assert retrieves(demo) and hsm.logins == 1
        lose_the_login(demo, hsm)
        wait_until(lambda: readiness(demo) == "ready")
        demo.config.touch()
        assert "wrong PIN" in demo.wait_for_log(NOT_RELOADED)["error"]
        assert retrieves(demo) and demo.admin("POST", f"{DOCUMENT}/jwt")[0] == 201
        assert hsm.refused_logins == 1


def test_a_pin_that_was_changed_in_the_token_is_tried_once_and_a_new_pin_source_is_noticed(demo):
    hsm = Hsm(demo, *THREE_KEYS)
    for name in [name for name in demo.settings if name.endswith("__PASSPHRASE_FILE")]:
        demo.settings[name.replace("PASSPHRASE_FILE", "KEY")] += f"&pin-source=file:{demo.settings.pop(name)}"
    with demo, ThreadPoolExecutor(16) as pool:
        hsm.change_pin(PIN, "654321")
        lose_the_login(demo, hsm)
        tokens = demo.tokens(count=16)
        wait_until(lambda: list(pool.map(demo.retrieve, tokens)) and "wrong PIN" in readiness(demo))
        assert "HSM" in demo.admin("POST", f"{DOCUMENT}/jwt")[1]["detail"]
        for _ in range(2):
            demo.config.touch()
            assert "wrong PIN" in demo.wait_for_log(NOT_RELOADED)["error"]
        hsm.pin_file.write_text("654321\n")
        demo.wait_for_log(RELOADED)
        assert demo.retrieve(tokens[0])[0] == 200 and hsm.refused_logins == 1


def test_a_key_that_wants_its_pin_for_each_signature(demo):
    hsm = Hsm(demo)
    hsm.take("signer", always_authenticate=True)
    with demo:
        before = hsm.logins
        assert retrieves(demo) and retrieves(demo) and hsm.logins == before + 2
        hsm.pin_file.write_text("654321\n")
        assert "wrong PIN" in demo.wait_for_log(NOT_RELOADED)["error"]
        demo.config.touch()
        demo.wait_for_log(NOT_RELOADED)
        assert retrieves(demo) and hsm.refused_logins == 1


def test_such_a_key_is_explained_where_the_module_cannot_sign_in_parts(demo):
    Token(demo).take("signer", always_authenticate=True)
    served = command(demo, "serve")
    assert served.returncode == 2 and "CKA_ALWAYS_AUTHENTICATE" in served.stderr


def test_a_uri_can_name_the_module_the_library_and_the_slot(demo, monkeypatch):
    Token(demo).take("signer")
    monkeypatch.setenv("SOFTHSM2_CONF", demo.environment["SOFTHSM2_CONF"])
    shown = run(f"pkcs11-tool --module {MODULE} --show-info --list-slots")
    library, version = re.search(r"Library +(.*) \(ver (.*)\)", shown).groups()
    right = {
        "library-manufacturer": "SoftHSM",
        "library-description": library,
        "library-version": version,
        "slot-manufacturer": "SoftHSM project",
        "slot-description": re.search(r"Slot 0 \(\w+\): (.*)", shown)[1],
    }

    def check(attributes, module="SoftHSM2"):
        path = "".join(f"{name}={quote(value)};" for name, value in attributes.items())
        demo.settings["SIGNER__0__KEY"] = f"pkcs11:{path}object=signer?module-name={module}"
        return command(demo, "check")

    assert check(right).returncode == 0
    for name in right:
        expected = "does not fit the URI" if name.startswith("library") else "no PKCS#11 token that fits"
        assert expected in check({**right, name: "9"}).stdout, name
    assert 'no PKCS#11 module is named "absent"' in check(right, "absent").stdout


def test_a_hung_hsm_is_named_and_holds_up_nothing_else(demo):
    hsm = Hsm(demo, *THREE_KEYS, "ocsp")
    with demo, ThreadPoolExecutor(48) as pool, hsm:
        tokens = demo.tokens(count=48)
        hsm.hang()
        assert all("HSM" in fault for fault in pool.map(readiness, [demo] * 24))
        assert hsm.held_calls < 12, "the probes piled up"
        for status, problem in [*pool.map(demo.retrieve, tokens), demo.admin("POST", f"{DOCUMENT}/jwt")]:
            assert status == 503 and "no signer is available" in problem["detail"] and "HSM" in problem["detail"]
        assert hsm.held_calls < 12, "calls were still made"
        assert "trylater" in run(
            f"openssl ocsp -issuer demo/iaca.pem -cert demo/signer.pem -url {demo.repository_url}/ocsp", code=None
        )
        assert demo.admin("PUT", f"{DOCUMENT}/status", {"status": "revoked"})[0] == 200
        demo.config.touch()
        assert "HSM" in demo.wait_for_log(NOT_RELOADED)["error"]
        hsm.resume()
        wait_until(lambda: readiness(demo) == "ready")
        assert {status for status, _ in pool.map(demo.retrieve, tokens)} == {200}


def test_the_hsm_is_found_again_although_the_calls_that_hung_never_return(demo):
    hsm = Hsm(demo, "signer")
    with demo, ThreadPoolExecutor(64) as pool, hsm:
        tokens = demo.tokens(count=64)
        hsm.hang()
        assert {status for status, _ in pool.map(demo.retrieve, tokens)} == {503}
        assert hsm.held_calls < 32
        hsm.resume(release_held_calls=False)
        wait_until(lambda: readiness(demo) == "ready")
        assert demo.retrieve(tokens[0])[0] == 200 and hsm.held_calls > 0


@pytest.mark.parametrize("is_in_a_call", [True, False])
def test_sigterm_ends_the_server_while_the_hsm_hangs(demo, is_in_a_call):
    hsm = Hsm(demo, *THREE_KEYS)
    with demo, hsm:
        hsm.hang()
        if is_in_a_call:
            assert "HSM" in readiness(demo)
        assert demo.stop() == 0


def test_the_staple_outlasts_a_failing_hsm_while_it_is_true_and_then_comes_back(demo):
    hsm = Hsm(demo, "ocsp")

    def staple():
        handshake = run(f"openssl s_client -status -connect 127.0.0.1:{demo.ports['issuer']}", code=None)
        return re.findall(r"Cert Status: (\w+)", handshake)

    def upload(file):
        connection = demo.connect(demo.admin_url)
        connection.request(
            "POST", "/v1/repository", Path(file).read_bytes(), {"Authorization": f"Bearer {demo.admin_key}"}
        )
        assert connection.getresponse().status == 201
        connection.close()

    with demo:
        hsm.folder.rename("unplugged")
        run("mdoc-pki issue reader --dir demo/ca --name Reader --out reader")
        upload("reader.pem")
        assert staple() == ["good"]
        run("mdoc-pki revoke demo/tls.pem --dir demo/ca")
        run("mdoc-pki crl --dir demo/ca --out next.crl")
        upload("next.crl")
        assert staple() == []
        os.rename("unplugged", hsm.folder)
        wait_until(lambda: staple() == ["revoked"])
