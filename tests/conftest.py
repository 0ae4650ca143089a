import functools
import http.server
import os
import shutil
import subprocess
import threading
from pathlib import Path

import pytest
from consoles import Clerk
from playwright.sync_api import sync_playwright
from support import run

from harness.postgres import Postgres
from harness.server import BINARIES, Server
from harness.verifier import Verifier


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{BINARIES}:{os.environ['PATH']}:/usr/sbin")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


@pytest.fixture
def corpus():
    if "MDOC_CORPUS" not in os.environ:
        pytest.skip("MDOC_CORPUS is not set")
    return Path(os.environ["MDOC_CORPUS"])


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def database(request):
    """The demo's options for each database."""
    return [] if request.param == "sqlite" else ["--database", request.getfixturevalue("postgres").new_database()]


@pytest.fixture
def server(tmp_path):
    with Server.demo(tmp_path / "demo") as running:
        yield running


@pytest.fixture
def verifier(server, tmp_path, monkeypatch):
    """`mdoc-verifier demo`, whose clock can be moved."""
    monkeypatch.setenv("NODE_EXTRA_CA_CERTS", str(tmp_path / "verifier/web-ca.pem"))
    with Verifier.demo(server.folder, tmp_path / "verifier").with_movable_clock() as running:
        yield running


@pytest.fixture
def site(server):
    """The example site, against the demo. Gives its address."""
    with subprocess.Popen([BINARIES / "examples/site", "demo"], stdout=subprocess.PIPE, text=True) as process:
        yield process.stdout.readline().split()[1]
        process.kill()


@pytest.fixture
def static_host():
    """Serves the folder `site`. Gives its address."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory="site")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as host:
        threading.Thread(target=host.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{host.server_port}"
        host.shutdown()


@pytest.fixture
def hsm(tmp_path, monkeypatch):
    """A fresh SoftHSM token, whose PIN is in the file `pin`. Gives the URI of a named key."""
    (tmp_path / "tokens").mkdir()
    (tmp_path / "softhsm2.conf").write_text(f"directories.tokendir = {tmp_path}/tokens\n")
    (tmp_path / "pin").write_text("123456\n")
    monkeypatch.setenv("SOFTHSM2_CONF", str(tmp_path / "softhsm2.conf"))
    run("softhsm2-util --init-token --free --label ca --pin 123456 --so-pin 12345678")
    return lambda name: f"pkcs11:token=ca;object={name}?module-path=/usr/lib/softhsm/libsofthsm2.so"


@pytest.fixture
def browser():
    quiet = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1",
    ]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)


@pytest.fixture
def clerk(server, browser):
    """Someone who is signed in to the console with the demo's admin key."""
    clerk = Clerk(browser, server.admin_url).with_key(server.admin_key)
    yield clerk
    assert clerk.complaints == []
