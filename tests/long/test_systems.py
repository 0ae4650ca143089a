"""The Debian package under a booted systemd, and the container under podman and Compose."""

import json
import os
import secrets
import shutil
import subprocess
from pathlib import Path

import pytest
from support import photograph, run, wait_until

from harness.machines import Machine, debian_root
from harness.releases import SOURCE, build_release_0_1
from harness.server import BINARIES, ROOT

pytestmark = pytest.mark.skipif(os.geteuid() != 0, reason="booting a machine takes root")

COMMANDS = ["mdoc-server", "mdoc-client", "mdoc-pki", "mdoc-vical", "mdoc-verifier"]
# As docs/production.md has it, in the server's own folder.
SET_UP = """
mdoc-pki init --dir ca --country NL --name 'Throwaway IACA' --contact pki@example.com \\
    --repository-url http://localhost:8080 --no-passphrase
mdoc-server init --dir . --issuer-url https://localhost:8443 --root ca/iaca.pem $DATABASE
mdoc-pki issue jws-signer --dir ca --name Signer --csr signer.csr --out signer
mdoc-pki issue tls-server --dir ca --name Server --dns localhost --csr tls.csr --out tls
mdoc-pki publish --dir ca --out repository
printf '%s\\n' holder,family_name,given_name,birth_date,issue_date,expiry_date,document_number,portrait,driving_privileges \\
    1001,Specimen,Fictional,1990-06-15,2024-01-01,2054-01-01,0001,portrait.jpg,B > licences.csv
mdoc-server import licences.csv --config server.toml \\
    --set issuing_country=NL --set issuing_authority=Example --set un_distinguishing_sign=NL
"""
READY = "curl -sf --retry 30 --retry-all-errors --retry-delay 1 http://127.0.0.1:8444/health/ready\n"
MINT = """
curl -sSf -H "Authorization: Bearer $(cat admin.key)" http://127.0.0.1:8444/v1/holders/1001/tokens \\
    -d '{"release": "all", "ttl_seconds": 3600}' |
    mdoc-client encode --issuer https://localhost:8443 --token-file - --out code.png --force
"""
RETRIEVE = "mdoc-client retrieve code.png --trust ca/iaca.pem --element family_name --cache cache\n"
SIGN_IN = """
curl -sSf -c cookies -o /dev/null --data-urlencode "key=$(cat admin.key)" http://127.0.0.1:8444/console/sign-in
curl -sSfL -b cookies http://127.0.0.1:8444/
"""

# No image can be taken for granted, so this stands in for PostgreSQL's own, and reads the same settings.
POSTGRES_IMAGE = """
FROM localhost/debian
RUN apt-get update && RUNLEVEL=1 apt-get install -y --no-install-recommends postgresql \\
    && install -d -o postgres /var/lib/postgresql/data
COPY start-postgres /
CMD ["bash", "/start-postgres"]
"""
START_POSTGRES = """
set -e
cd /var/lib/postgresql/data
bin=$(echo /usr/lib/postgresql/*/bin)
if [[ ! -e PG_VERSION ]]; then
    install -o postgres "$POSTGRES_PASSWORD_FILE" /tmp/password
    chown postgres .
    runuser -u postgres -- $bin/initdb -D . -U "$POSTGRES_USER" --pwfile /tmp/password --auth-host scram-sha-256
    echo 'host all all all scram-sha-256' >> pg_hba.conf
    echo "CREATE DATABASE $POSTGRES_USER" | runuser -u postgres -- $bin/postgres --single -D . postgres
fi
exec setpriv --reuid postgres --regid postgres --clear-groups $bin/postgres -D . -h '*'
"""


def package(source, binaries):
    environment = os.environ | {"MDOC_BINARIES": str(binaries), "DPKG_DEB_COMPRESSOR_TYPE": "none"}
    return subprocess.check_output([source / "deploy/debian/build"], env=environment, text=True).strip()


def test_the_package_upgrades_release_0_1_and_serves_through_its_hardened_units(tmp_path):
    machine = Machine(tmp_path / "machine")
    old_binaries = build_release_0_1()
    shutil.copy(package(SOURCE, old_binaries), machine.folder / "root/old.deb")
    shutil.copy(package(ROOT, BINARIES), machine.folder / "root/new.deb")
    (machine.folder / "srv/portrait.jpg").write_bytes(photograph())

    def as_server(script):
        return machine.run(f"cd /var/lib/mdoc-server\n{script}", "mdoc")

    def main_process(unit):
        return machine.run(f"systemctl show --value --property MainPID {unit}").strip()

    with machine:
        machine.run("dpkg --install /root/old.deb")
        as_server(f"cp /srv/portrait.jpg .\nDATABASE=\n{SET_UP}")
        machine.run("systemctl enable --now mdoc-server")
        assert "Specimen" in as_server(READY + MINT + RETRIEVE + MINT)

        machine.run("dpkg --install /root/new.deb")
        # The code is the one that release 0.1 minted.
        assert "Specimen" in as_server(READY + RETRIEVE)
        assert "Specimen" in as_server(MINT + RETRIEVE)
        assert "Sign out" in as_server(SIGN_IN)
        assert "up to date" in as_server("mdoc-server migrate --config server.toml --dry-run")

        machine.run(
            """cd /var/lib/mdoc-verifier
            mdoc-verifier init --dir . --public-url https://verify.example.com --origin https://shop.example.com \\
                --trust <(runuser --user mdoc cat /var/lib/mdoc-server/iaca.pem)
            chown -R mdoc-verifier: .
            systemctl enable --now mdoc-verifier
            curl -sf --retry 30 --retry-all-errors --retry-delay 1 http://127.0.0.1:9444/health/ready"""
        )
        for unit in ("mdoc-server", "mdoc-verifier"):
            pid = main_process(unit)
            status = machine.run(f"cat /proc/{pid}/status; stat -c %U /proc/{pid}; readlink /proc/{pid}/exe")
            assert "Seccomp:\t2" in status and "NoNewPrivs:\t1" in status and "deleted" not in status
            assert f"\n{unit.removesuffix('-server')}\n" in status
            assert "Read-only" in machine.try_running(f"nsenter --target {pid} --mount touch /etc/written").stdout
        assert "denied" in machine.try_running("cat /var/lib/mdoc-server/data.key", "mdoc-verifier").stdout

        machine.run(f"kill -KILL {main_process('mdoc-server')}")
        assert "Specimen" in as_server(READY + MINT + RETRIEVE)

    with machine:
        assert "Specimen" in as_server(READY + MINT + RETRIEVE)
        demos = machine.run(
            """cd $(mktemp -d)
            export XDG_CACHE_HOME=$PWD/cache
            mdoc-server demo --once --port 0
            rm mdoc-demo/demo.json
            mdoc-server demo >/dev/null &
            trap 'kill $!' EXIT
            until [[ -e mdoc-demo/demo.json ]]; do kill -0 $!; sleep 0.2; done
            echo verifier:
            mdoc-verifier demo --once --port 0 --authority mdoc-demo""",
            "nobody",
        )
        assert all("Verified" in printed for printed in demos.split("verifier:\n", 1))

        machine.run("dpkg --remove mdoc-authority")
        assert main_process("mdoc-server") == main_process("mdoc-verifier") == "0"
        assert (machine.folder / "var/lib/mdoc-server/data.key").exists()


@pytest.fixture
def podman(tmp_path, monkeypatch):
    """Has podman keep everything in this test's folder. Gives a prefix that runs a command in a network of its own."""
    Path("storage.conf").write_text(
        f'[storage]\ndriver = "overlay"\ngraphroot = "{tmp_path}/storage"\nrunroot = "{tmp_path}/run"'
    )
    Path("containers.conf").write_text(
        '[containers]\ndefault_ulimits = ["nofile=1024:1024", "nproc=1024:1024"]\n'
        f'[engine]\nruntime = "runc"\nevents_logger = "none"\n[network]\nnetwork_config_dir = "{tmp_path}/networks"'
    )
    monkeypatch.setenv("CONTAINERS_STORAGE_CONF", str(tmp_path / "storage.conf"))
    monkeypatch.setenv("CONTAINERS_CONF", str(tmp_path / "containers.conf"))
    name = f"mdoc-{secrets.token_hex(4)}"
    run(f"ip netns add {name}")
    inside = f"nsenter --net=/run/netns/{name}"
    run(f"{inside} ip link set lo up")
    yield inside
    run(f"{inside} podman rm --all --force --time 0", code=None)
    run("podman rmi --all --force", code=None)
    run(f"ip netns delete {name}")


def test_the_image_serves_under_compose_with_its_console_on_loopback(podman):
    run("bash -o pipefail -c", f"tar --create --directory {debian_root()} . | podman import - localhost/debian")
    run("install -D --strip -t built/out", *(BINARIES / name for name in COMMANDS))
    run("bash -o pipefail -c", "tar --create --directory built . | podman import - localhost/binaries")
    Path("context").mkdir()
    build = "podman build --network host --pull-never"
    bases = "--build-arg BUILD_IMAGE=localhost/debian --build-arg RUNTIME_IMAGE=localhost/debian"
    file = ROOT / "deploy/container/Containerfile"
    run(f"{build} {bases} --build-arg BINARIES=localhost/binaries --tag mdoc-authority --file {file} context")
    Path("context/Containerfile").write_text(POSTGRES_IMAGE)
    Path("context/start-postgres").write_text(START_POSTGRES)
    run(f"{build} --tag docker.io/library/postgres:17 context")

    # As docs/deploy.md has it.
    shutil.copytree(ROOT / "deploy/container", "deploy/container")
    os.chdir("deploy/container")
    run("install -d -o 10001 -g 10001 -m 700 server")
    run("install -d -m 700 secrets")
    Path("secrets/database.password").write_text("throwaway")
    Path("secrets/database.url").write_text("postgres://mdoc:throwaway@database/mdoc")
    Path("server/portrait.jpg").write_bytes(photograph())
    compose = f"{podman} podman-compose --project-name mdoc-authority"

    def start(service):
        # Its exit code is 0 whatever happens.
        printed = run(f"{compose} up --detach --no-build --no-deps {service}")
        assert f"mdoc-authority_{service}_1" in run("podman ps"), printed

    start("database")
    wait_until(lambda: "accepting" in run("podman exec mdoc-authority_database_1 pg_isready -h 127.0.0.1", code=None))
    set_up = f"DATABASE='--database-file /run/secrets/database_url'\n{SET_UP}"
    Path("server/set-up").write_text(set_up)
    printed = run(f"{compose} run --rm -T --no-deps --entrypoint bash server -- -e set-up")
    assert Path("server/licences.csv").exists(), printed
    start("server")

    def on_host(script):
        return run(f"{podman} env --chdir server bash -euo pipefail -c", script)

    assert "Specimen" in on_host(READY + MINT + RETRIEVE + MINT)
    assert "Sign out" in on_host(SIGN_IN)
    server = "mdoc-authority_server_1"
    run(f"podman healthcheck run {server}")
    assert run(f"podman exec {server} id -u") == "10001\n"
    assert "Read-only" in run(f"podman exec {server} touch /written", code=1)

    run(f"{podman} podman stop {server}")
    assert json.loads(run(f"podman inspect {server}"))[0]["State"]["ExitCode"] == 0
    run(f"{podman} podman start {server}")
    assert "Specimen" in on_host(READY + RETRIEVE)
