"""The commands on a network that loses answers, and on a phone whose clock is wrong."""

import json
import shlex
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import code_for, enroll, move_clock, photograph, run, run_json, start

from harness.device import Device
from harness.lossy import LossyProxy
from harness.server import MDL, NAMESPACE, Server, licence
from harness.verifier import Verifier

TRY_AGAIN = {"network", "outcome-unknown", "revocation-unknown"}
PORTRAIT = photograph()


class Life:
    """One holder's wallet. It loses answer number `lost`, and in an outage all others until that command ends."""

    def __init__(self, server, verifier, lost, is_outage=False):
        self.server, self.verifier, self.lost, self.is_outage = server, verifier, lost, is_outage
        self.name = f"life-{lost}-{is_outage}"
        self.document = f"/v1/holders/{self.name}/documents/{MDL}"
        self.has_recovered = False
        self.spent_offers = 0
        self.received = []

    def loses(self, number):
        return number == self.lost or self.is_outage and number > self.lost >= 0 and not self.has_recovered

    def once(self, command, stdin=None):
        flags = f"--wallet {self.name} --proxy {self.proxy.url}"
        result = run_json(f"mdoc-client holder {command} {flags}", code=None, stdin=stdin)
        self.has_recovered = self.proxy.lost > 0
        return result

    def do(self, command, stdin=None):
        """One lost answer goes unnoticed. After an outage, the same command finishes the job."""
        result = self.once(command, stdin)
        if self.is_outage and result.get("code") in TRY_AGAIN:
            result = self.once(command, stdin)
        assert result.get("code") in (None, "cancelled"), (self.name, command, result)
        return result

    def live(self):
        with LossyProxy(self.loses) as self.proxy:
            self.server.put_licence(self.name, licence(PORTRAIT))
            code = self.server.admin("POST", f"/v1/holders/{self.name}/enrollments")[1]["code"]
            trust = f"--trust {self.server.root}"
            self.device = self.do(f"enroll --issuer {self.server.issuer_url} {trust} --code-file -", code)["device_id"]
            self.do("fetch --count 3")
            self.have_a_code_photographed()
            self.approve_a_reader()
            self.answer_a_site()
            self.server.put_licence(self.name, licence(PORTRAIT, given_name="Changed"))
            if any(each["failure"] for each in self.do("status")["renewals"]):
                self.do("status")
            self.accept_an_offer()
            self.do(f"devices --revoke {Device.enroll(self.server, self.name).account['device_id']}")
            assert [self.do(f"retrieval {state}")["enabled"] for state in ("off", "on")] == [False, True]
        self.check_holdings()
        self.check_history()
        return self.proxy

    def have_a_code_photographed(self):
        token = self.do("present --element family_name given_name")["token"]
        assert [self.server.retrieve(token, name)[0] for name in ("family_name", "given_name")] == [202, 401]
        assert self.do("consent --approve all --wait 5")["cancelled"]

    def approve_a_reader(self):
        token = self.do("present --element family_name")["token"]
        assert self.server.retrieve(token, "family_name")[0] == 202
        result = self.once("consent --approve all --wait 5")
        if self.is_outage and result.get("code") == "network":
            result = self.once("consent --approve all --wait 5")
        assert result.get("code") in (None, self.is_outage and "outcome-unknown"), (self.name, result)
        assert self.server.retrieve(token, "family_name")[0] == 200
        self.received.append(("answered", "sent"))

    def answer_a_site(self):
        started = self.verifier.ask(cross_device=True)
        roots = f"--site-ca {self.verifier.web_ca} --site-ca {self.verifier.reader_ca}"
        command = f"answer {shlex.quote(started['link'])} {roots} --approve all"
        result = self.once(command)
        if self.is_outage and result.get("code") == "network":
            result = self.once(command)
        assert result.get("code") in (None, "outcome-unknown"), (self.name, result)
        assert self.verifier.result(started)[1]["state"] == "verified"
        # A site takes one answer, and cannot be asked what became of it.
        self.received.append(("presented", "unconfirmed" if "code" in result else "sent"))

    def accept_an_offer(self):
        command = f"accept - --trust {self.server.root} --site-ca demo/web-root.pem --count 2"
        link = self.server.offer(self.name, tx_code=False)["offer_uri"]
        result = self.once(command, link)
        if self.is_outage and result.get("code") in TRY_AGAIN:
            result = self.once(command, link)
        # An offer's code works once, so its lost answer takes a new offer.
        if result.get("code") == "token-refused":
            self.spent_offers += 1
            result = self.once(command, self.server.offer(self.name, tx_code=False)["offer_uri"])
        assert "code" not in result, (self.name, result)

    def check_holdings(self):
        devices = self.server.admin("GET", f"/v1/holders/{self.name}/devices")[1]["devices"]
        assert [each["id"] for each in devices if each["kind"] == "enrolled"] == [self.device], self.name
        assert len(devices) == 2 + self.spent_offers, self.name
        batches = self.server.admin("GET", f"{self.document}/copies")[1]["copies"]
        assert sorted(each["count"] for each in batches) == [2, 3], self.name
        copies, keys = ({it.stem for it in Path(self.name).glob(f"mdocs/*.{kind}")} for kind in ("mdoc", "key"))
        assert len(copies) == 5 and [name[-6:] for name in keys - copies] == ["-token"] and copies < keys, self.name

    def check_history(self):
        history = run_json(f"mdoc-client holder history --wallet {self.name}")
        assert [(it["event"], it["delivery"]) for it in history if "delivery" in it] == self.received, self.name
        assert [it["event"] for it in history].count("cancelled") == 1, self.name


@pytest.mark.parametrize("is_outage", [False, True])
def test_each_answer_of_a_wallets_life_is_lost_in_turn(tmp_path, is_outage):
    server = Server.demo(tmp_path / "demo")
    server.settings["HOLDERS__REQUESTS_PER_MINUTE"] = server.settings["OPENID4VCI__REQUESTS_PER_MINUTE"] = "0"
    with server, Verifier.demo(server.folder, tmp_path / "verifier") as verifier:
        answers = Life(server, verifier, lost=-1).live().answers
        assert answers > 20
        with ThreadPoolExecutor(3) as pool:
            lives = [Life(server, verifier, lost, is_outage) for lost in range(answers)]
            assert all(proxy.lost for proxy in pool.map(Life.live, lives))
    assert sum(life.spent_offers for life in lives) == 1


def test_an_unconfirmed_approval_is_shown_as_such_until_the_issuer_is_asked(server):
    enroll(server)
    token = run_json("mdoc-client holder present --wallet wallet --element family_name")["token"]
    server.retrieve(token, "family_name")
    with LossyProxy(lambda number: number > 0, spares_lists=True) as proxy:
        printed = run(f"mdoc-client holder consent --wallet wallet --approve all --proxy {proxy.url}", code=1)
    assert "may have" in printed and "refused" not in printed
    assert "family_name (not confirmed: it may have been shared)" in run("mdoc-client holder history --wallet wallet")
    run("mdoc-client holder status --wallet wallet")
    assert run("mdoc-client holder history --wallet wallet").endswith("was allowed family_name\n")


@pytest.mark.parametrize("method", ["webapi", "oidc"])
def test_a_reader_sends_the_same_request_again_and_the_holder_hears_of_no_photograph(server, method):
    enroll(server)
    retrieve = f"--trust {server.root} --method {method} --element family_name --json --proxy"
    for lost in range(4 if method == "oidc" else 2):
        code = run_json("mdoc-client holder present --wallet wallet --element family_name")["engagement"]
        with LossyProxy(lambda number, lost=lost: number == lost, spares_lists=True) as proxy:
            reader = start(f"mdoc-client retrieve {code} {retrieve} {proxy.url} --cache cache-{lost}")
            assert not run_json("mdoc-client holder consent --wallet wallet --approve all --wait 20")["cancelled"]
            result = json.loads(reader.communicate(timeout=100)[0])
        # The data, and the code that OpenID Connect sends before it, are given out once.
        if (method, lost) in [("webapi", 1), ("oidc", 2), ("oidc", 3)]:
            assert result["code"] == "token-refused"
        else:
            assert proxy.lost == 1 and "family_name" in result["documents"][0]["namespaces"][NAMESPACE]
    assert "cancelled" not in run("mdoc-client holder history --wallet wallet")


def test_a_reader_whose_data_is_lost_is_told_to_ask_for_a_new_code(server):
    retrieve = f"--trust {server.root} --element family_name"
    with LossyProxy(lambda number: number == 0, spares_lists=True) as proxy:
        assert "new code" in run(f"mdoc-client retrieve {code_for(server)} {retrieve} --proxy {proxy.url}", code=1)


@pytest.mark.parametrize("offset", ["+45", "+600"])
def test_a_phone_whose_clock_is_fast_enrols_and_makes_codes_offline(server, monkeypatch, offset):
    move_clock(monkeypatch, offset)
    enroll(server)
    code = run_json("mdoc-client holder present --wallet wallet --element family_name --offline --consent given")
    assert server.retrieve(code["token"], "family_name")[0] == 200
