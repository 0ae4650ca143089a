"""The library's examples, as the manual gives them."""

import json
import re
import subprocess
import tomllib

from support import code_for, photograph, run, run_json

from harness.server import BINARIES, MDL, NAMESPACE, ROOT, licence

EXAMPLES = BINARIES / "examples"
AUTOMATIC_ONLY = [{"vehicle_category_code": "B", "codes": [{"code": "78"}]}]


def test_the_counter_tells_a_restriction_from_a_no_and_both_from_silence(server):
    portrait = photograph()
    names = {MDL: {NAMESPACE: ["family_name", "given_name", "portrait"]}}
    cases = [
        (AUTOMATIC_ONLY, "all", 'may drive a car; restrictions: ["78"]'),
        ([{"vehicle_category_code": "A"}], "all", "may not drive a car"),
        (AUTOMATIC_ONLY, names, "has not shown what they may drive"),
    ]
    for privileges, release, verdict in cases:
        server.put_licence("driver", licence(portrait, driving_privileges=privileges))
        code = code_for(server, *server.tokens("driver", release=release))
        printed = run(f"{EXAMPLES}/counter {server.root} {code}").splitlines()
        assert printed[0].endswith(f"with a portrait of {len(portrait)} bytes") and printed[1] == verdict


def test_the_proximity_wallet_shows_the_counter_a_new_copy_each_time(server):
    server.put_licence("driver", licence(photograph(), driving_privileges=AUTOMATIC_ONLY))
    code = server.admin("POST", "/v1/holders/driver/enrollments")[1]["code"]
    for copies_left in (2, 1):
        command = [EXAMPLES / "proximity", server.root, server.issuer_url, "wallet"]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as wallet:
            wallet.stdin.write(code)
            wallet.stdin.close()
            assert '["78"]' in run(f"{EXAMPLES}/counter {server.root} {wallet.stdout.readline()}")
            assert wallet.wait(60) == 0
        assert len(run("find wallet/mdocs -type f").split()) == 2 * copies_left
    history = run_json("mdoc-client holder history --wallet wallet")
    assert [(it["event"], it["delivery"]) for it in history] == [("presented", "sent")] * 2
    assert "driving_privileges" in json.dumps(history[0]["shared"])


def test_the_crate_that_builds_the_examples_has_the_manuals_one_dependency_and_every_example():
    crate = ROOT / "tests/one-dependency"
    (dependency,) = tomllib.loads((crate / "Cargo.toml").read_text())["dependencies"].items()
    for page in ("wallets.md", "readers.md"):
        (block,) = re.findall(r"```toml\n(\[dependencies\].*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
        ((name, settings),) = tomllib.loads(block)["dependencies"].items()
        assert (name, settings | {"path": "../../client"}) == dependency
    included = set(re.findall(r"examples/(\w+\.rs)", (crate / "src/lib.rs").read_text()))
    assert included == {file.name for file in (ROOT / "client/examples").glob("*.rs")}
