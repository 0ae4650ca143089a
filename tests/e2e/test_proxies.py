"""The server behind the real nginx and HAProxy, with the files of deploy/."""

import base64
import http.client
import json
import ssl
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import quote, urlencode

import pytest
from support import enroll, run, run_json, start, wait_until

from harness.device import Device
from harness.ports import free_port
from harness.proxies import haproxy, nginx
from harness.server import NAMESPACE, ROOT, Server, exchange, retrieval_request

FILES = {nginx: "nginx.conf", haproxy: "haproxy.cfg"}
CALLBACK = "http://127.0.0.1:{}/callback"
both_proxies = pytest.mark.parametrize("proxy", FILES, ids=FILES.values())
both_methods = pytest.mark.parametrize("method", ["webapi", "oidc"])


def advised_settings(proxy):
    """What the comment at the top of the proxy's file tells an operator to set."""
    lines = (ROOT / "deploy" / FILES[proxy]).read_text().splitlines()
    advice = tomllib.loads("\n".join(line[1:] for line in lines if line.startswith("#     ")))
    return {f"READERS__{key.upper()}": json.dumps(value) for key, value in advice["readers"].items()}


@pytest.fixture
def behind():
    """Starts a demo behind a proxy. Its `issuer_url` is the proxy's, and police.pem is a known reader."""
    with ExitStack() as stack:

        def start_both(proxy, changes=None, **settings):
            server = Server.demo(Path("demo"))
            run("mdoc-pki issue tls-client --dir demo/list-ca --name 'Harbour Police' --out police")
            port = free_port()
            url = f"https://localhost:{port}"
            server.settings |= {"ISSUER__URL": url, "READERS__CAS": '["vical-root.pem"]'}
            server.settings |= advised_settings(proxy) | settings
            stack.enter_context(server)
            stack.enter_context(proxy(port, server, changes))
            server.issuer_url = url
            return server

        yield start_both


def connect(server, source="127.0.0.1", identity=None):
    context = ssl.create_default_context(cafile=server.root)
    if identity:
        context.load_cert_chain(f"{identity}.pem", f"{identity}.key")
    host = server.issuer_url.removeprefix("https://")
    return http.client.HTTPSConnection(host, timeout=60, context=context, source_address=(source, 0))


def ask(server, token, headers=None, **sender):
    request = retrieval_request(token, "age_over_18")
    return exchange(connect(server, **sender), "POST", "/identity", request, headers or {})[0]


def authorization(server, token):
    """The path and query of a new client's request."""
    callback = CALLBACK.format(server.ports["repository"])
    client = exchange(connect(server), "POST", "/oidc/register", {"redirect_uris": [callback]}, {})[1]
    query = {"client_id": client["client_id"], "redirect_uri": callback, "response_type": "code"}
    return "/oidc/authorize?" + urlencode(query | {"scope": f"openid {NAMESPACE}:age_over_18", "login_hint": token})


def get(server, target, headers=None, **sender):
    connection = connect(server, **sender)
    connection.request("GET", target, headers=headers or {})
    return connection.getresponse()


def approve(device):
    (request,) = device.call("GET", "consents?wait=60")[1]["requests"]
    assert device.call("POST", f"consents/{request['id']}", {"approve": "all"})[0] == 204


def start_reader(server, token, method):
    code = run("mdoc-client encode --token-file - --issuer", server.issuer_url, stdin=token).strip()
    return start(f"mdoc-client retrieve {code} --trust {server.root} --method {method} --element age_over_18")


def answers(server, route, status):
    """How many the server has given."""
    lines = server.metrics().splitlines()
    counted = [line for line in lines if line.startswith("mdoc_http_requests_total") and f'"{route}"' in line]
    return sum(int(line.split()[-1]) for line in counted if f'"{status}"' in line)


def nginx_logs():
    return "".join(file.read_text() for file in Path("nginx").glob("*.log"))


@both_proxies
def test_a_certified_reader_and_a_wallet_meet_by_both_methods(behind, proxy):
    server = behind(proxy, READERS__REQUIRE_CERTIFICATE="true")
    enroll(server)
    for method in ("webapi", "oidc"):
        code = run_json("mdoc-client holder present --wallet wallet --element age_over_18")["engagement"]
        options = f"--method {method} --cert police.pem --key police.key --element age_over_18"
        reader = start(f"mdoc-client retrieve {code} --trust {server.root} {options}")
        answered = run_json("mdoc-client holder consent --wallet wallet --approve all")
        assert answered["reader"] == {"name": "Harbour Police", "verified": True}
        assert "age_over_18" in reader.communicate()[0] and reader.returncode == 0


@both_proxies
def test_a_certificate_without_its_key_opens_nothing(behind, proxy):
    server = behind(proxy, READERS__REQUIRE_CERTIFICATE="true")
    pem = Path("police.pem").read_text()
    der = base64.b64encode(ssl.PEM_cert_to_DER_cert(pem)).decode()
    token = server.token()
    assert ask(server, token, {"Client-Cert": f":{der}:", "Ssl-Client-Cert": quote(pem)}) == 403
    assert ask(server, token, identity="police") == 200


def test_a_proxy_that_only_adds_an_address_vouches_for_no_certificate(behind):
    stock = {'proxy_set_header Client-Cert "";': ""}
    server = behind(nginx, stock, READERS__REQUIRE_CERTIFICATE="true", READERS__CERTIFICATE_HEADER="none")
    assert ask(server, server.token(), {"Client-Cert": quote(Path("police.pem").read_text())}) == 403


def test_nginx_lets_a_strangers_certificate_through_and_the_server_refuses_it(behind):
    server = behind(nginx)
    run("openssl req -x509 -newkey ec -pkeyopt group:P-256 -nodes -subj /CN=Police -keyout own.key -out own.pem")
    assert ask(server, server.token(), identity="own") == 403


@pytest.mark.parametrize(
    ("proxy", "changes"),
    [(nginx, {}), (haproxy, {}), (haproxy, {"send-proxy-v2": "send-proxy"})],
    ids=["nginx", "proxy-protocol-2", "proxy-protocol-1"],
)
def test_readers_are_told_apart_by_their_own_addresses(behind, proxy, changes):
    server = behind(proxy, changes)
    token = Device.enroll(server, "demo-1").mint(None, ask=True)
    assert ask(server, token, source="127.0.0.2") == 202
    assert ask(server, token, {"X-Forwarded-For": "127.0.0.9"}, source="127.0.0.2") == 202
    assert ask(server, token, {"X-Forwarded-For": "127.0.0.2"}, source="127.0.0.3") == 401


def test_a_balancer_with_two_source_addresses_cancels_no_consent(behind):
    server = behind(haproxy, READERS__PROXIES='["127.0.0.0/30"]')
    port = free_port()
    second = {"server one": "source 127.0.0.2\n    server one"}
    token = Device.enroll(server, "demo-1").mint(None, ask=True)
    assert ask(server, token, source="127.0.0.9") == 202
    with haproxy(port, server, second):
        server.issuer_url = f"https://localhost:{port}"
        assert ask(server, token, source="127.0.0.9") == 202


def test_haproxy_goes_on_when_no_replica_is_ready(behind):
    server = behind(haproxy, {"GET /health/ready": "GET /never-ready"})
    # Longer than it takes HAProxy to find that out.
    time.sleep(2)
    assert server.retrieve(server.token())[0] == 200


def test_the_proxy_protocol_is_demanded_of_a_proxy_and_of_nobody_else(behind):
    server = behind(haproxy)
    server.issuer_url = f"https://localhost:{server.ports['issuer']}"
    assert ask(server, server.token(), source="127.0.0.2") == 200
    with pytest.raises(OSError):
        ask(server, "unknown")
    assert "does not start with a PROXY protocol header" in server.log_file.read_text()


@both_methods
def test_our_reader_may_change_its_address_while_it_waits(behind, method):
    pool = {"X-Forwarded-For $remote_addr": "X-Forwarded-For 192.0.2.$connection_requests"}
    server = behind(nginx, pool, HOLDERS__HOLD_SECONDS="1")
    device = Device.enroll(server, "demo-1")
    reader = start_reader(server, device.mint(None, ask=True), method)
    route = "/identity" if method == "webapi" else "/oidc/authorize"
    wait_until(lambda: answers(server, route, 202) >= 2 or reader.poll() is not None)
    approve(device)
    assert reader.wait() == 0, reader.communicate()


@both_methods
def test_reader_and_wallet_carry_on_when_nginx_gives_up_and_the_token_is_not_logged(behind, method):
    server = behind(nginx, {"proxy_read_timeout 150s": "proxy_read_timeout 2s"}, HOLDERS__HOLD_SECONDS="60")
    enroll(server)
    token = run_json("mdoc-client holder present --wallet wallet --element age_over_18")["token"]
    holder = start("mdoc-client holder consent --wallet wallet")
    wait_until(lambda: "status=504" in nginx_logs())
    reader = start_reader(server, token, method)
    while "Share all" not in holder.stderr.readline():
        assert holder.poll() is None
    before = nginx_logs().count("status=504")
    wait_until(lambda: nginx_logs().count("status=504") > before)
    holder.communicate("all\n")
    assert (holder.returncode, reader.wait()) == (0, 0), reader.communicate()
    assert token not in nginx_logs()


@both_methods
def test_every_step_of_a_retrieval_is_tried_again_after_a_502(behind, method):
    every_other = 'location / {\n if ($connection_requests ~ "[13579]$") { return 502; }'
    server = behind(nginx, {"location / {": every_other})
    reader = start_reader(server, server.token(), method)
    assert reader.wait() == 0, reader.communicate()
    assert nginx_logs().count("status=502") == {"webapi": 1, "oidc": 4}[method]


def test_a_request_that_nginx_gave_up_on_does_not_spend_the_token(behind):
    server = behind(nginx, {"proxy_read_timeout 150s": "proxy_read_timeout 2s"})
    device = Device.enroll(server, "demo-1")
    token = device.mint(None, ask=True)
    target = authorization(server, token)
    assert get(server, target).status == 504
    wait_until(lambda: "mdoc_waiting_for_consent 0\n" in server.metrics())
    approve(device)
    assert "code=" in get(server, target).headers["Location"].replace("error_code=", "")

    server.stop()
    assert get(server, target).status == 502
    # nginx logs a request after it has answered.
    wait_until(lambda: "status=502" in nginx_logs())
    assert token not in nginx_logs()


@both_proxies
def test_a_poll_ends_after_the_hold_and_a_plain_openid_client_is_held_to_the_end(behind, proxy):
    server = behind(proxy, HOLDERS__HOLD_SECONDS="1", HOLDERS__CONSENT_SECONDS="25")
    device = Device.enroll(server, "demo-1")
    target = authorization(server, device.mint(None, ask=True))
    with ThreadPoolExecutor() as pool:
        held = pool.submit(get, server, target)
        wait_until(lambda: device.call("GET", "consents")[1]["requests"])
        # Each of these would otherwise outlast its question, and see it gone.
        other = Device.enroll(server, "demo-2")
        token = other.mint(None, ask=True)
        assert [ask(server, token, {"Prefer": "wait=30"}) for _ in range(2)] == [202, 202]
        seen = other.call("GET", "consents")[1]
        assert other.call("GET", f"consents?wait=60&after={seen['cursor']}")[1] == seen
        approve(device)
        assert "?code=" in held.result().headers["Location"]


def test_a_browser_is_redirected_to_the_same_request_while_it_waits(behind, browser):
    server = behind(
        nginx, {"ssl_verify_client optional_no_ca;": ""}, HOLDERS__HOLD_SECONDS="1", HOLDERS__CONSENT_SECONDS="30"
    )
    device = Device.enroll(server, "demo-1")
    target = authorization(server, device.mint(None, ask=True))

    def approve_after_a_redirect():
        wait_until(lambda: answers(server, "/oidc/authorize", 307))
        approve(device)

    page = browser.new_page(ignore_https_errors=True)
    with ThreadPoolExecutor() as pool:
        approved = pool.submit(approve_after_a_redirect)
        with page.expect_request(lambda request: "/callback?code=" in request.url):
            page.evaluate("address => { location = address }", server.issuer_url + target)
        approved.result()
