"""The server against a wallet that was written from docs/wallet-protocol.md alone."""

import json
import re

import pytest

from harness.device import Device, element_digest
from harness.server import MDL, NAMESPACE, ROOT, from_base64url
from harness.vector import work_out


@pytest.fixture(params=["ES256", "EdDSA"])
def device(server, request):
    return Device.enroll(server, "demo-1", request.param)


def released(answer):
    status, response = answer
    assert status == 200, response
    (document,) = response["documents"]
    return set(json.loads(from_base64url(document.split(".")[1]))["namespaces"][NAMESPACE])


def test_a_token_works_once_and_releases_only_what_it_names(server, device):
    asked = ("family_name", "given_name", "age_over_21")
    for release, expected in [
        (["family_name", "birth_date"], {"family_name"}),
        (["age_over_NN"], {"age_over_21"}),
        (None, set(asked)),
    ]:
        token = device.mint(release)
        assert released(server.retrieve(token, *asked)) == expected
        assert server.retrieve(token, *asked)[0] == 401


def test_tokens_have_the_documented_lengths(server, device):
    assert len(device.mint(None)) == 443
    for count, length in [(1, 443), (12, 443), (13, 594), (34, 594), (35, 1106), (256, 2087)]:
        token = device.mint(["family_name", *(f"other_{number}" for number in range(1, count))])
        assert len(token) == length
        assert released(server.retrieve(token, "family_name")) == {"family_name"}


def test_a_token_that_asks_gives_what_the_holder_approves(server, device):
    token, asked = device.mint(["family_name", "age_over_18"], ask=True), ("family_name", "age_over_18", "birth_date")
    assert server.retrieve(token, *asked)[0] == 202

    (request,) = device.call("GET", "consents?wait=10&after=")[1]["requests"]
    shown = {element["id"]: element["releasable"] for element in request["elements"]}
    assert shown == {"family_name": True, "age_over_18": True, "birth_date": False}

    route = f"consents/{request['id']}"
    assert device.call("POST", route, {"approve": {MDL: {NAMESPACE: ["given_name"]}}})[0] == 422
    assert device.call("POST", route, {"approve": {MDL: {NAMESPACE: ["age_over_18"]}}})[0] == 204
    assert device.call("POST", route, {"approve": "all"})[0] == 409
    assert released(server.retrieve(token, *asked)) == {"age_over_18"}
    assert server.retrieve(token, *asked)[0] == 401


def test_the_example_digest_is_right():
    page = (ROOT / "docs/wallet-protocol.md").read_text()
    assert f"`age_over_18` gives `{element_digest('age_over_18').hex()}`" in page


def test_the_worked_example_follows_from_its_inputs():
    blocks = re.findall(r"```text\n(.*?)```", (ROOT / "docs/wallet-protocol.md").read_text(), re.DOTALL)
    given, results = (dict(re.findall(r"^(.*?) += (.*)", block, re.MULTILINE)) for block in blocks)
    assert work_out(given) == results
