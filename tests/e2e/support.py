"""What the end-to-end tests share."""

import io
import json
import os
import re
import shlex
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from PIL import Image
from standardwebhooks import Webhook

from harness.server import ROOT, exchange, faketime_library, retrieval_request


def run(command, *more, code=0, stdin=None):
    """Runs a command as a user would, checks its exit code, and gives all that it printed."""
    arguments = shlex.split(command) + [str(argument) for argument in more]
    done = subprocess.run(arguments, input=stdin or "", capture_output=True, text=True, timeout=300, check=False)
    assert code in (None, done.returncode), f"{arguments} gave {done.returncode}:\n{done.stdout}{done.stderr}"
    return done.stdout if "--json" in arguments else done.stdout + done.stderr


def run_json(command, *more, **options):
    return json.loads(run(command, *more, "--json", **options))


def node(script, **given):
    """Runs one of the independent judges in tests/node."""
    done = subprocess.run(
        ["node", ROOT / "tests/node" / script], input=json.dumps(given), capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def code_for(server, token=None):
    return run("mdoc-client encode --token-file - --issuer", server.issuer_url, stdin=token or server.token()).strip()


def photograph():
    picture = io.BytesIO()
    Image.effect_mandelbrot((240, 320), (-2, -1.5, 1, 1.5), 50).convert("RGB").save(picture, "JPEG", quality=90)
    return picture.getvalue()


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def init_ca(folder, *options, kind="iaca", repository="http://pki.example.com"):
    """A CA without a passphrase, which would cost a second for every command."""
    run(
        f"mdoc-pki init --dir {folder} --kind {kind} --country NL --name 'Test {folder}' --contact pki@example.com"
        f" --repository-url {repository} --no-passphrase",
        *options,
    )
    return f"{folder}/{'iaca' if kind == 'iaca' else 'root'}.pem"


def run_manual(pages, replacements=None):
    """Runs every `sh` block of a page of the manual, or of several, in order, as one script."""
    text = "".join((ROOT / page).read_text() for page in ([pages] if isinstance(pages, str) else pages))
    script = "\n".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL))
    for old, new in (replacements or {}).items():
        assert old in script, old
        script = script.replace(old, new)
    assert script
    return run("bash -euo pipefail -c", f"trap 'jobs -p | xargs -r kill || true' EXIT\n{script}")


def mode(path):
    return os.stat(path).st_mode & 0o777


def init_registry(kind="vical", *options, curve="P-256"):
    """A provider's CA in `provider`, and a registry in a folder named for its kind. Gives the CA's root."""
    if not Path("provider").exists():
        init_ca("provider", kind="plain")
    run(f"mdoc-pki issue {kind}-signer --dir provider --name Signer --curve {curve} --out {kind}-signer")
    signer = f"--signer {kind}-signer.pem --key {kind}-signer.key --root provider/root.pem"
    run(f"mdoc-vical init --dir {kind} --kind {kind} --provider 'Test Provider' {signer} --no-passphrase", *options)
    return "provider/root.pem"


def with_clock(offset):
    """The start of a command line. The `faketime` program fails when a killed process with its id left a semaphore."""
    return f"env LD_PRELOAD={faketime_library()} DONT_FAKE_MONOTONIC=1 FAKETIME={offset} "


def move_clock(monkeypatch, offset):
    """For every command that the test starts from now on."""
    monkeypatch.setenv("LD_PRELOAD", faketime_library())
    monkeypatch.setenv("DONT_FAKE_MONOTONIC", "1")
    monkeypatch.setenv("FAKETIME", offset)


def wait_until(condition):
    """For what a server's background job brings about."""
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def race(servers, token):
    """64 requests with one token, sent together on connections that are already open."""
    barrier = threading.Barrier(64)

    def attempt(number):
        server = servers[number % len(servers)]
        connection = server.connect(server.issuer_url)
        connection.connect()
        barrier.wait()
        return exchange(connection, "POST", "/identity", retrieval_request(token, "family_name"), {})[0]

    with ThreadPoolExecutor(64) as pool:
        return sorted(pool.map(attempt, range(64)))


def start(command):
    """A command in another terminal."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(shlex.split(command), text=True, **pipes)


def enroll(server, *options, holder="demo-1", wallet="wallet"):
    """Makes the wallet's folder."""
    code = json.dumps(server.admin("POST", f"/v1/holders/{holder}/enrollments")[1])
    command = f"mdoc-client holder enroll --wallet {wallet} --issuer {server.issuer_url} --code-file - --trust"
    return run_json(command, server.root, *options, stdin=code)


@contextmanager
def webhook_back_end(server, failures=0):
    """Gives the list of the events that a server, which is not yet started, will post and sign."""
    events, secret = [], run("openssl rand -base64 32").strip()

    class BackEnd(BaseHTTPRequestHandler):
        def do_POST(self):
            events.append(
                Webhook(secret).verify(self.rfile.read(int(self.headers["content-length"])), dict(self.headers))
            )
            self.send_response(500 if len(events) <= failures else 204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), BackEnd) as back_end:
        threading.Thread(target=back_end.serve_forever, daemon=True).start()
        (server.folder / "hook.secret").write_text(secret)
        server.settings["HOLDERS__WEBHOOK_URL"] = f"http://127.0.0.1:{back_end.server_port}/hook"
        server.settings["HOLDERS__WEBHOOK_SECRET_FILE"] = "hook.secret"
        yield events
        back_end.shutdown()
