"""Personal sign-in to the console, against oidc-provider."""

import re
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import lxml.html
import pytest
from consoles import STAFF, Clerk, Poster, address, document, said, staff_provider
from playwright.sync_api import expect
from support import run

from harness.ports import free_port
from harness.proxies import nginx_with
from harness.server import Server


@pytest.fixture
def stopped():
    return Server.demo(Path("demo").absolute())


def sign_ins(server):
    entries = server.admin("GET", "/v1/audit?action=console.sign-in")[1]["entries"]
    return [(entry["actor"], entry["about"].get("refused")) for entry in entries]


def change_config(server, old, new):
    assert old in server.config.read_text()
    server.config.write_text(server.config.read_text().replace(old, new))
    server.wait_for_log("reloaded the configuration")


@pytest.mark.parametrize("in_id_token", [True, False])
def test_a_person_gets_their_groups_role_and_is_named_in_the_audit_log(stopped, browser, in_id_token):
    with staff_provider(stopped, in_id_token=in_id_token), stopped as server:
        # The provider sends the browser back to another name of the same server.
        clerk = Clerk(browser, server.admin_url.replace("127.0.0.1", "localhost"))
        clerk.go(address("holders", id="demo-2"))
        clerk.look("sign-in-personal")
        with clerk.page.expect_request(re.compile("/auth\\?")) as asked:
            clerk.as_person("help-desk")
        request = parse_qs(urlsplit(asked.value.url).query)
        assert request["code_challenge_method"] == ["S256"] and {"state", "nonce"} <= set(request)
        assert clerk.page.url == server.admin_url + address("holders", id="demo-2")
        expect(clerk.page.get_by_role("navigation").get_by_role("link")).to_have_text(["Overview", "Holders", "Trust"])
        expect(clerk.main.locator("a.button")).to_have_text(
            [re.compile(it) for it in ("Offer", "Suspend", "Enrol", "Save the subject access report")]
        )
        clerk.look("holder-help-desk")
        clerk.follow("Suspend")
        clerk.fill(Reason="Lost")
        clerk.confirm()
        clerk.sees("Fictional Help-Desk, help-desk@example.com")
        (entry,) = server.admin("GET", "/v1/audit?action=document.status")[1]["entries"]
        assert entry["actor"] == "person help-desk (Fictional Help-Desk, help-desk@example.com)"
        clerk.url = server.admin_url
        assert clerk.go("/console/keys").status == 403
        clerk.look("not-allowed")
        assert clerk.complaints == []


def test_a_person_in_no_group_is_told_so_and_can_change_accounts(stopped, browser):
    with staff_provider(stopped), stopped as server:
        clerk = Clerk(browser, server.admin_url).as_person("nobody")
        clerk.is_told("knows you as Fictional Visitor, but none of your groups has a role", "alert")
        clerk.look("sign-in-no-group")
        assert clerk.go("/console/trust").status == 401
        assert sign_ins(server) == [("person nobody (Fictional Visitor)", "no-role")]
        clerk.follow("Use another account")
        clerk.follow("Cancel")
        clerk.is_told("cancelled", "alert")


def test_a_forged_state_a_strangers_answer_and_a_used_one_sign_nobody_in(stopped):
    def answer_for(person):
        """Signs in at the provider, and stops short of the address to which that sends the browser back."""
        at_provider = person.get("/console/sign-in/oidc")
        step = person.http.post(at_provider.url, {"login": "administrator"}, allow_redirects=False)
        while "/oidc/callback" not in step.next.url:
            step = person.http.get(step.next.url, allow_redirects=False)
        return step.next.url

    with staff_provider(stopped), stopped as server:
        attacker, victim = Poster(server.admin_url), Poster(server.admin_url)
        theirs, own = answer_for(attacker), answer_for(victim)
        state, other_state = (parse_qs(urlsplit(it).query)["state"][0] for it in (own, theirs))
        forgeries = [
            theirs,
            theirs.replace(other_state, state),
            own.replace(state, state[:-2] + ("AA" if state[-2:] != "AA" else "BB")),
            own.replace(f"state={state}", ""),
            re.sub("iss=[^&]*", "iss=https://other.example", own),
        ]
        for forged in forgeries:
            assert victim.get(forged).status_code == 400, forged
            assert victim.get("/console/trust").status_code == 401
        kept = victim.http.cookies.copy()
        assert "Sign out" in victim.get(own).text
        thief = Poster(server.admin_url)
        thief.http.cookies = kept
        assert "has been used" in said(thief.get(own))
        assert len(sign_ins(server)) == 1

        lured = Poster(server.admin_url)
        at_provider = lured.get("/console/sign-in/oidc?then=https://other.example/")
        assert lured.http.post(at_provider.url, {"login": "auditor"}).url == f"{server.admin_url}/"


def test_a_sign_in_must_be_finished_within_a_quarter_of_an_hour(stopped):
    with staff_provider(stopped), stopped.with_movable_clock() as server:
        for minutes_ago, status in ((13, 200), (16, 400)):
            person = Poster(server.admin_url)
            server.move_clock(-minutes_ago * 60)
            at_provider = person.get("/console/sign-in/oidc")
            server.move_clock(0)
            assert person.http.post(at_provider.url, {"login": "auditor"}).status_code == status
        assert len(sign_ins(server)) == 1


def test_ending_someones_other_sessions_leaves_everybody_elses(stopped):
    with staff_provider(stopped), stopped as server:
        logins = ("administrator", "auditor", "registrar", "registrar", "registrar")
        chief, *staff = (Poster(server.admin_url).as_person(login) for login in logins)
        for others, statuses in (("", [200, 200, 200, 401]), ("yes", [200, 401, 401, 401])):
            page = lxml.html.fromstring(chief.get("/console/sessions").text)
            link = page.xpath("//main//a[contains(., 'Fictional Registrar')]/@href")[0]
            chief.send(chief.form(link, others=others))
            assert sorted(person.get("/console/trust").status_code for person in staff) == statuses
        assert staff[0].get("/console/trust").status_code == 200


def test_a_second_factor_can_be_demanded_and_a_new_configuration_reaches_every_session(stopped):
    accounts = {"weak": STAFF["registrar"] | {"acr": "password"}, "strong": STAFF["registrar"] | {"acr": "two-factors"}}
    with staff_provider(stopped, accounts=accounts, settings="acr = []\nmax_age_minutes = 5"), stopped as server:
        weak, strong = (Poster(server.admin_url).as_person(login) for login in accounts)
        by_key = Poster(server.admin_url).with_key(server.admin_key)

        def statuses(*people):
            return [person.get("/console/import").status_code for person in people]

        change_config(server, "acr = []", "acr = ['two-factors']")
        strong = Poster(server.admin_url).as_person("strong")
        assert statuses(weak, strong, by_key) == [401, 200, 200]
        again = Poster(server.admin_url)
        refused = again.http.post(again.get("/console/sign-in/oidc").url, {"login": "weak"})
        assert (refused.status_code, "second factor" in said(refused)) == (403, True)
        assert sign_ins(server)[-1] == ("person weak (weak)", "weak-sign-in")

        change_config(server, "[admin]\n", "[admin]\nkey_sign_in = false\nroles = { reader = ['lookup'] }\n")
        assert statuses(strong, by_key) == [200, 401]
        assert 'name="key"' not in by_key.get("/").text
        assert by_key.send(("/console/sign-in", {"key": server.admin_key})).status_code == 403
        assert server.admin("GET", document("demo-1"))[0] == 200

        change_config(server, '= "registrar"', '= "reader"')
        assert (statuses(strong), strong.get(address("holders", id="demo-2")).status_code) == ([403], 200)
        change_config(server, '"our-registrar" = "reader", ', "")
        assert statuses(strong) == [401]


def test_the_server_serves_while_the_provider_is_away_and_health_says_so(stopped, browser):
    port = free_port()
    with staff_provider(stopped, port=port):
        pass
    with stopped as server:
        assert server.retrieve(server.token())[0] == 200
        clerk = Clerk(browser, server.admin_url)
        clerk.go("/")
        clerk.follow("Sign in with your work account")
        clerk.is_told("cannot be used now", "alert")
        clerk.page.get_by_text("In an emergency").click()
        clerk.look("sign-in-failing")
        clerk.with_key(server.admin_key)
        clerk.sees("Something is failing now", "Staff's sign-in provider", "admin.oidc.issuer")
        with staff_provider(server, port=port):
            Poster(server.admin_url).as_person("auditor")
            assert server.admin("GET", "/v1/health")[1]["capabilities"]["staff_sign_in"] == "working"


def test_health_tells_of_a_provider_that_refuses_our_requests(stopped):
    with staff_provider(stopped), stopped as server:
        for _ in range(3):
            person = Poster(server.admin_url)
            request = person.http.get(f"{person.url}/console/sign-in/oidc", allow_redirects=False).next.url
            assert (
                person.get(request.replace("code_challenge_method=S256", "code_challenge_method=x")).status_code == 503
            )
        health = server.admin("GET", "/v1/health")[1]
        assert health["capabilities"]["staff_sign_in"] == "at-risk" and "invalid_request" in str(health["findings"])


def test_a_bad_role_or_address_is_refused_by_its_name(stopped):
    with staff_provider(stopped):
        good = stopped.config.read_text()
    for old, new, words in (
        ('= "auditor"', '= "auditer"', '"auditer" is not a role; there are help-desk'),
        ("issuer = 'http://127.0.0.1", "issuer = 'http://sso.example.com", "admin.oidc.issuer must be https"),
        ("[admin]\n", "[admin]\nurl = 'https://a.example/console'\n", "no path"),
        ("[admin]\n", "[admin]\nroles = { auditor = ['all'] }\n", "built-in role"),
    ):
        stopped.config.write_text(good.replace(old, new))
        assert words in run(f"mdoc-server check --config {stopped.config}", code=2)


def test_a_session_moves_between_two_replicas_behind_tls_and_an_administrator_ends_it(postgres, browser):
    port = free_port()
    url = f"https://localhost:{port}"
    first = Server.demo(Path("demo").absolute(), "--database", postgres.new_database())
    first.settings["ADMIN__URL"] = url
    with staff_provider(first, url), first, first.replica() as second:
        balancer = f"""upstream replicas {{ server 127.0.0.1:{first.ports["admin"]}; server 127.0.0.1:{second.ports["admin"]}; }}
            server {{ listen 127.0.0.1:{port} ssl; ssl_certificate {first.folder}/web.pem; ssl_certificate_key {first.folder}/web.key;
                location / {{ proxy_pass http://replicas; add_header X-Replica $upstream_addr always; }} }}"""
        with nginx_with(port, balancer):
            clerk, replicas = Clerk(browser, url), set()
            clerk.page.on("response", lambda it: "/holders" in it.url and replicas.add(it.headers.get("x-replica")))
            clerk.as_person("registrar")
            (cookie,) = (it for it in clerk.context.cookies(url) if "mdoc" in it["name"])
            assert (cookie["name"], cookie["secure"], cookie["httpOnly"]) == ("__Host-mdoc_console", True, True)
            clerk.find("SPECIMEN-0002")
            clerk.follow("Suspend")
            clerk.fill(Reason="Lost")
            clerk.confirm()
            clerk.is_told("was suspended")
            assert len(replicas) == 2

            first.stop()
            clerk.follow("Resume")
            chief = Clerk(browser, url).as_person("administrator")
            chief.follow("Sessions")
            chief.look("sessions-full")
            chief.follow("End… the session of Fictional Registrar")
            chief.look("end-session")
            chief.confirm()
            clerk.press("Yes, resume")
            clerk.is_told("nothing was done", "alert")
            assert second.admin("GET", f"{document('demo-2')}/status")[1]["status"] == "suspended"
            (entry,) = second.admin("GET", "/v1/audit?action=session.end")[1]["entries"]
            assert "Administrator" in entry["actor"] and "Registrar" in entry["about"]["of"]
