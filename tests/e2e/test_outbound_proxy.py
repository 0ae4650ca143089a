"""Out through Debian's tinyproxy, which demands a password."""

import json
import re
import socket
import subprocess
from pathlib import Path

import pytest
from support import code_for, enroll, run, run_json, wait_until, webhook_back_end

from harness.ports import free_port
from harness.server import Server
from harness.verifier import Verifier

# It is not loopback, so the environment's proxy applies. A connection to it still stays on this machine.
NOT_LOOPBACK = "0.0.0.0"


class Tinyproxy:
    def __init__(self):
        self.port = free_port()
        self.url = f"http://ann@127.0.0.1:{self.port}"
        self.url_with_password = self.url.replace("@", ":throwaway@")
        self.flags = f"--proxy {self.url} --proxy-password-file proxy.password"
        self.log = Path("tinyproxy.log").absolute()
        self.seen = 0

    def is_ready(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def requests(self):
        """The method and the target of each, since this was last called."""
        found = re.findall(r"Request \(file descriptor \d+\): (\S+ \S+)", self.log.read_text())
        new, self.seen = found[self.seen :], len(found)
        return new


@pytest.fixture
def proxy():
    proxy = Tinyproxy()
    Path("proxy.password").write_text("throwaway\n")
    settings = (
        f'Port {proxy.port}\nListen 127.0.0.1\nBasicAuth ann throwaway\nLogFile "{proxy.log}"\nLogLevel Connect\n'
    )
    Path("tinyproxy.conf").write_text(settings)
    with subprocess.Popen(["tinyproxy", "-d", "-c", "tinyproxy.conf"]) as process:
        wait_until(proxy.is_ready)
        yield proxy
        process.kill()


def retrieve(server, options, code=0, trust=None):
    command = f"mdoc-client retrieve {code_for(server)} --trust {trust or server.root} --element age_over_18"
    return run_json(f"{command} {options}", code=code)


def test_the_reader_and_the_wallet_pass_it_and_it_sees_only_hosts_and_public_files(server, proxy):
    for method in ("webapi", "oidc"):
        assert retrieve(server, f"{proxy.flags} --method {method}")["documents"]
    enroll(server, *proxy.flags.split())
    run(f"mdoc-client holder fetch --wallet wallet {proxy.flags}")
    offer = server.offer(tx_code=False)["offer_uri"]
    run(
        f"mdoc-client holder accept {offer} --wallet wallet --trust {server.root} --site-ca demo/web-root.pem {proxy.flags}"
    )
    tunnels = {f"CONNECT localhost:{server.ports[name]}" for name in ("issuer", "openid4vci")}
    seen = set(proxy.requests())
    assert tunnels < seen and all(re.fullmatch(r"GET http://\S+\.crl", each) for each in seen - tunnels)
    assert "throwaway" not in "".join(file.read_text() for file in Path("wallet").glob("*.json"))


def test_a_missing_password_or_proxy_is_named_and_an_untrusted_issuer_stays_untrusted(server, proxy):
    for flags in (f"--proxy {proxy.url}", f"--proxy 127.0.0.1:{proxy.port}"):
        refusal = retrieve(server, flags, code=1)
        assert refusal["code"] == "proxy-refused" and "password" in refusal["error"]
    away = retrieve(server, f"--proxy http://ann:throwaway@127.0.0.1:{free_port()}", code=1)
    assert away["code"] == "network" and "the proxy" in away["error"] and "throwaway" not in away["error"]
    assert retrieve(server, "--proxy socks5://127.0.0.1:1", code=2)["code"] == "usage"
    assert retrieve(server, proxy.flags, code=1, trust="demo/vical-root.pem")["code"] == "untrusted"


def test_the_environment_names_it_for_all_but_loopback_and_no_proxy(server, proxy, monkeypatch):
    for name in ("HTTPS_PROXY", "HTTP_PROXY"):
        monkeypatch.setenv(name, proxy.url_with_password)
    assert retrieve(server, "")["documents"] and proxy.requests() == []

    source = f"{server.repository_url}/vical".replace("localhost", NOT_LOOPBACK)
    fetch = f"mdoc-vical fetch {source} --root demo/vical-root.pem"
    assert run_json(fetch, code=1)["code"] == "address-refused" and proxy.requests() == []
    run(f"{fetch} --allow-network {NOT_LOOPBACK}")
    assert proxy.requests() == [f"GET {source}"]

    issuer = f"{NOT_LOOPBACK}:{server.ports['issuer']}"
    code = run(f"mdoc-client encode --token-file - --issuer https://{issuer}", stdin="token").strip()
    by_address = (
        f"mdoc-client retrieve {code} --trust {server.root} --element age_over_18 --allow-network {NOT_LOOPBACK}"
    )
    # The issuer's own certificate has come through the tunnel, and is for another name.
    assert "not valid for" in run(by_address, code=1) and proxy.requests() == [f"CONNECT {issuer}"]
    monkeypatch.setenv("NO_PROXY", f"example.com,{NOT_LOOPBACK}")
    assert "not valid for" in run(by_address, code=1) and proxy.requests() == []


def test_the_ca_fetches_crls_through_it_and_sends_no_admin_key_in_clear(server, proxy):
    signer = next(Path("demo").glob("*signer*.pem"))
    run(f"mdoc-pki verify {signer} --trust {server.root} --fetch-crls {proxy.flags}")
    assert [each[-4:] for each in proxy.requests()] == [".crl"]
    upload = f"mdoc-pki publish --dir demo/ca --admin-url {server.admin_url} --admin-key-file demo/admin.key"
    assert "only by https" in run(f"{upload} {proxy.flags}", code=1) and proxy.requests() == []


def test_the_servers_own_requests_pass_it(tmp_path, proxy):
    server = Server.demo(tmp_path / "demo")
    server.settings |= {"NETWORK__PROXY": proxy.url, "NETWORK__PROXY_PASSWORD_FILE": "../proxy.password"}
    crl = f"http://127.0.0.1:{free_port()}/readers.crl"
    server.settings |= {"READERS__CAS": '["iaca.pem"]', "READERS__CRLS": json.dumps([crl])}
    with webhook_back_end(server) as events, server:
        enroll(server)
        token = run_json("mdoc-client holder present --wallet wallet --element family_name")["token"]
        server.retrieve(token, "family_name")
        wait_until(lambda: events and crl in proxy.log.read_text())
    assert f"POST {server.settings['HOLDERS__WEBHOOK_URL']}" in proxy.requests()
    assert "throwaway" not in server.log


def test_the_verifiers_retrievals_and_lists_pass_it(server, proxy, tmp_path):
    with Verifier.demo(server.folder, tmp_path / "verifier") as first:
        pass
    settings = {"NETWORK__PROXY": proxy.url, "NETWORK__PROXY_PASSWORD_FILE": "../proxy.password"}
    demo = Verifier.demo(server.folder, first.folder)
    demo.settings |= settings
    with demo as verifier:
        result = verifier.call("/v1/retrievals", {"engagement": code_for(server), "query": "age"})[1]
    assert result["state"] == "verified" and f"CONNECT localhost:{server.ports['issuer']}" in proxy.requests()
