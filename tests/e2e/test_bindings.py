"""The Python wheel, installed outside the checkout, and a wallet in Kotlin. tests/run builds both."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import code_for, photograph, run

from harness.server import ROOT, licence

BUILT = Path(os.environ.get("MDOC_BINDINGS", ROOT / "target/bindings"))
COUNTER = ROOT / "bindings/python/examples/counter.py"
AUTOMATIC_ONLY = [{"vehicle_category_code": "B", "codes": [{"code": "78"}]}]


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """A fresh environment that has the wheel, and nothing else."""
    folder = tmp_path_factory.mktemp("fresh")
    run(f"{sys.executable} -m venv --without-pip {folder}")
    run(f"{sys.executable} -m pip --python {folder}/bin/python install --no-index", *BUILT.glob("*.whl"))
    return f"env -u PYTHONPATH -u MYPYPATH {folder}/bin/python"


def test_the_example_retrieves_and_passes_mypy(server, python):
    shutil.copy(COUNTER, ".")
    server.put_licence("driver", licence(photograph(), driving_privileges=AUTOMATIC_ONLY))
    command = f"{python} counter.py {server.root} {code_for(server, server.token('driver'))}"
    assert run(command).endswith("21 or older: yes\nMay drive a car; restrictions: ['78']\n")
    assert run(command, code=1).startswith("Refused (token-refused)")

    mypy = f"{sys.executable} -m mypy --strict --python-executable {python.split()[-1]}"
    run(f"{mypy} counter.py")
    Path("wrong.py").write_text(COUNTER.read_text().replace("is_over(21)", "is_over('21')"))
    assert 'expected "int"' in run(f"{mypy} wrong.py", code=1)


def test_the_manuals_python(server, python):
    first = re.findall(r"```python\n(.*?)```", (ROOT / "docs/bindings.md").read_text(), re.DOTALL)[0]
    Path("manual.py").write_text(f"code = {code_for(server)!r}\n{first}")
    assert run(f"{python} manual.py") == "True\n"


def test_the_whole_interface_in_python(server, verifier, python):
    """The cases need pytest and cryptography, which they borrow from behind the fresh environment's own."""
    facts = {"demo": str(server.folder), "verifier": str(verifier.folder)}
    borrowed = f"import sys; sys.path += {sys.path!r}; import pytest; sys.exit(pytest.main(sys.argv[1:]))"
    Path("facts.json").write_text(json.dumps(facts))
    cases = shutil.copy(ROOT / "tests/bindings/python_cases.py", ".")
    assert " passed" in run(python, "-c", borrowed, cases, "-q", "-p", "no:cacheprovider", "-W", "error")


def kotlin(main, *arguments):
    libraries = [BUILT / "kotlin.jar", *BUILT.glob("kotlinx-*.jar"), "/usr/share/java/jna.jar"]
    java = [ROOT / "target/kotlin/bin/java", "-cp", ":".join(map(str, libraries)), f"-Djna.library.path={BUILT}"]
    java += [
        "-Djna.boot.library.path=" + ":".join(map(str, Path("/usr/lib").glob("*/jni"))),
        "--enable-native-access=ALL-UNNAMED",
    ]
    return subprocess.Popen([*java, main, *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def enrolment_code(server, holder):
    return server.admin("POST", f"/v1/holders/{holder}/enrollments")[1]["code"]


def test_a_kotlin_wallet_gives_consent_to_the_python_reader_with_one_fingerprint(server, python):
    server.put_licence("driver", licence(photograph(), family_name="Example", driving_privileges=AUTOMATIC_ONLY))
    with kotlin("example.ExampleWalletKt", server.root, server.issuer_url) as wallet:
        print(enrolment_code(server, "driver"), file=wallet.stdin, flush=True)
        assert wallet.stdout.readline() == "fingerprint\n"
        printed = run(f"{python} {COUNTER} {server.root} {wallet.stdout.readline()}")
        asked, prompt, history = wallet.communicate(timeout=100)[0].splitlines()
    assert printed.startswith("? Example") and "['78']" in printed
    assert asked.startswith("Car hire asks for") and prompt == "fingerprint"
    assert history.startswith("sent to Car hire: [") and "family_name" in history and "given_name" not in history


def test_the_whole_interface_in_kotlin(server):
    with kotlin("cases.KotlinCasesKt", server.root, server.issuer_url) as cases:
        assert cases.communicate(enrolment_code(server, "demo-1"), timeout=100)[0] == "passed\n"
