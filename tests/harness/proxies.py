"""The real nginx and HAProxy, with the files of deploy/. Only addresses, names and paths are changed."""

import os
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.server import ROOT, Server

# What Debian's nginx.conf has around conf.d/, with the most talkative error log short of debugging.
NGINX_MAIN = """
daemon off;
master_process off;
pid {folder}/nginx.pid;
error_log {folder}/error.log info;
events {{}}
http {{
    access_log {folder}/access.log;
    client_body_temp_path {folder}/body;
    proxy_temp_path {folder}/proxy;
    fastcgi_temp_path {folder}/fastcgi;
    uwsgi_temp_path {folder}/uwsgi;
    scgi_temp_path {folder}/scgi;
    include {folder}/mdoc.conf;
}}
"""


@contextmanager
def nginx(port: int, server: Server, changes: dict[str, str] | None = None) -> Iterator[None]:
    """Its logs are in the folder `nginx`."""
    folder = Path("nginx").resolve()
    places = {
        "listen 443": f"listen 127.0.0.1:{port}",
        "mdl.example.com": "localhost",
        "/etc/nginx/mdoc": str(server.folder.resolve()),
        "/var/log/nginx": str(folder),
        "server 127.0.0.1:8441;": f"server 127.0.0.1:{server.ports['issuer']};",
        "server 127.0.0.1:8442;": "",
        "server 127.0.0.1:8443;": "",
    }
    with nginx_with(port, changed("nginx.conf", places | (changes or {}))):
        yield


@contextmanager
def nginx_with(port: int, configuration: str) -> Iterator[None]:
    folder = Path("nginx").resolve()
    folder.mkdir()
    (folder / "mdoc.conf").write_text(configuration)
    (folder / "nginx.conf").write_text(NGINX_MAIN.format(folder=folder))
    with running(["nginx", "-e", "stderr", "-c", str(folder / "nginx.conf")], port, {}):
        yield


@contextmanager
def haproxy(port: int, server: Server, changes: dict[str, str] | None = None) -> Iterator[None]:
    """With the PROXY protocol."""
    places = {
        "bind :443": f"bind 127.0.0.1:{port}",
        ":8441 port 8451": f":{server.ports['issuer']} port {server.ports['admin']}",
        "server two 127.0.0.1:8442 port 8452": "",
        "server three 127.0.0.1:8443 port 8453": "",
        ":8441 backup": f":{server.ports['issuer']} backup",
        "server unready-2 127.0.0.1:8442 backup no-check": "",
        "server unready-3 127.0.0.1:8443 backup no-check": "",
    }
    Path("haproxy.cfg").write_text(changed("haproxy.cfg", places | (changes or {})))
    with running(["haproxy", "-db", "-q", "-f", "haproxy.cfg"], port, {"MDOC_PROXY_PROTOCOL": "1"}):
        yield


def changed(name: str, changes: dict[str, str]) -> str:
    text = (ROOT / "deploy" / name).read_text()
    for old, new in changes.items():
        assert old in text, old
        text = text.replace(old, new)
    return text


@contextmanager
def running(command: list[str], port: int, environment: dict[str, str]) -> Iterator[None]:
    with subprocess.Popen(command, env=os.environ | environment) as process:
        try:
            while not is_listening(port):
                assert process.poll() is None, f"{command[0]} did not start"
                time.sleep(0.02)
            yield
        finally:
            process.terminate()


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
