"""The button's script in Chromium: on the demo's page, and on the manual's own site."""

import base64
import re
import subprocess
import sys
from pathlib import Path

import pytest
from playwright.sync_api import expect
from support import run, run_manual, wait_until
from wallets import OthersWallet

from harness.ports import free_port
from harness.server import MDL, ROOT, licence
from harness.verifier import Verifier

BUTTON = "Verify with your wallet"
WITHOUT_THE_API = "delete window.DigitalCredential"
# Chromium's virtual wallet does not read the request, so the test's wallet does, just before the real call.
TELL_THE_WALLET = """
const get = navigator.credentials.get.bind(navigator.credentials);
navigator.credentials.get = (options) => new Promise((go) => {
  window.asked = options.digital.requests;
  window.go = go;
}).then(() => get(options));
"""


@pytest.fixture
def wallet(server, verifier):
    return OthersWallet.issued_by(server, verifier)


def open_shop(browser, url, script, **options):
    page = browser.new_context(ignore_https_errors=True, **options).new_page()
    page.set_default_timeout(30_000)
    page.add_init_script(script)
    page.goto(url)
    return page


def answer_the_browser(page, button, wallet, position=0, **options):
    """Without a wallet, the holder cancels the browser's dialogue."""
    page.evaluate("window.asked = undefined")
    page.get_by_role("button", name=button).click()
    wait_until(lambda: page.evaluate("window.asked"))
    behaviour = {"action": "decline"}
    if wallet:
        answer = wallet.answer(page.evaluate("window.asked")[position], **options)["answer"]
        behaviour = {"action": "respond", "protocol": answer["protocol"], "response": answer["data"]}
    page.context.new_cdp_session(page).send("DigitalCredentials.setVirtualWalletBehavior", behaviour)
    page.evaluate("window.go()")


def link_on(page, button=BUTTON):
    page.get_by_role("button", name=button).click()
    return page.get_by_role("link", name="Open your wallet app").get_attribute("href")


def shows(page, state, words, picture=None):
    expect(page.locator("mdoc-verify")).to_have_attribute("data-state", state, timeout=30_000)
    expect(page.get_by_role("status")).to_contain_text(words)
    if picture:
        page.screenshot(path=f"{picture}.png", full_page=True)
        page.evaluate((ROOT / "tests/node/node_modules/axe-core/axe.min.js").read_text())
        assert page.evaluate("axe.run().then(({violations}) => violations.map(({id}) => id))") == []
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def test_the_button_works_through_the_browsers_own_api(browser, server, verifier, wallet):
    page = open_shop(browser, verifier.url, TELL_THE_WALLET, viewport={"width": 900, "height": 620})
    complaints = []
    page.on("pageerror", lambda error: complaints.append(error))
    shows(page, "idle", "", "idle")
    answer_the_browser(page, BUTTON, None)
    shows(page, "declined", "nothing was shared", "declined")
    answer_the_browser(page, "Try again", wallet, transcriptOrigin="https://phishing.example")
    shows(page, "refused", "not made for this page", "other-origin")
    answer_the_browser(page, "Try again", wallet, 1)
    shows(page, "verified", "18 or older", "verified")
    page.reload()
    shows(page, "verified", "18 or older")
    expect(page.locator("#order")).to_be_visible()

    server.put_licence("young", licence(b"\xff\xd8\xff\xe0\xff\xd9", birth_date="2020-01-01", issue_date="2024-01-01"))
    page = open_shop(browser, verifier.url, TELL_THE_WALLET)
    answer_the_browser(page, BUTTON, OthersWallet.issued_by(server, verifier, "young"))
    shows(page, "verified", "under 18", "minor")
    expect(page.get_by_role("status")).to_have_css("color", page.evaluate("getComputedStyle(document.body).color"))
    expect(page.locator("#order")).to_be_hidden()

    page = open_shop(browser, verifier.url, TELL_THE_WALLET)
    answer_the_browser(page, BUTTON, None)
    page.goto(wallet.follow(link_on(page, "Use a link instead"))["reply"]["redirect_uri"])
    shows(page, "verified", "18 or older")
    assert complaints == []


def test_a_browser_that_keeps_asking_leaves_a_way_out_and_ends_with_its_session(browser, verifier, wallet):
    def page_that_asks():
        page = open_shop(browser, verifier.url, "")
        page.context.new_cdp_session(page).send("DigitalCredentials.setVirtualWalletBehavior", {"action": "wait"})
        page.get_by_role("button", name=BUTTON).click()
        shows(page, "asking", "Waiting for your wallet", "asking")
        return page

    page = page_that_asks()
    page.goto(wallet.follow(link_on(page, "Use a link instead"))["reply"]["redirect_uri"])
    shows(page, "verified", "18 or older")
    page = page_that_asks()
    verifier.move_clock(400)
    shows(page, "expired", "not finished in time")


def test_a_result_outlasts_a_lost_connection_on_the_way_back(browser, verifier, wallet):
    page = open_shop(browser, verifier.url, WITHOUT_THE_API)
    redirect_uri = wallet.follow(link_on(page))["reply"]["redirect_uri"]
    page.route("**/verify/result", lambda route: route.abort())
    page.goto(redirect_uri)
    shows(page, "busy", "slow to respond")
    page.unroute("**/verify/result")
    shows(page, "verified", "18 or older")


def test_the_button_works_by_the_link_and_shows_every_outcome(browser, server, verifier, wallet):
    phone = {"viewport": {"width": 360, "height": 700}, "color_scheme": "dark"}
    page = open_shop(browser, verifier.url, WITHOUT_THE_API, **phone)
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    link = page.get_by_role("link", name="Open your wallet app")
    expect(link).to_be_focused()
    shows(page, "waiting", "approve the request", "link")
    redirect_uri = wallet.follow(link.get_attribute("href"))["reply"]["redirect_uri"]
    shows(page, "answered", "Go on in the page that it opens")

    # Whoever was forwarded the link comes back with the code, but not with the cookie.
    shows(open_shop(browser, redirect_uri, WITHOUT_THE_API), "refused", "not begun in this browser")
    new_tab = page.context.new_page()
    new_tab.goto(redirect_uri)
    shows(new_tab, "verified", "18 or older")
    assert new_tab.url == f"{verifier.url}/"
    shows(page, "verified", "18 or older")

    page = open_shop(browser, verifier.url, WITHOUT_THE_API, **phone)
    page.goto(wallet.follow(link_on(page), decline=True)["reply"]["redirect_uri"])
    shows(page, "declined", "nothing was shared")
    server.admin("DELETE", f"/v1/holders/demo-1/documents/{MDL}/copies")
    wallet.await_revocation(server)
    verifier.move_clock(21)
    page.goto(wallet.follow(link_on(page, "Try again"))["reply"]["redirect_uri"])
    shows(page, "refused", "has been revoked", "revoked")
    page.reload()
    shows(page, "refused", "has been revoked")
    link_on(page, "Try again")
    verifier.move_clock(400)
    shows(page, "expired", "not finished in time", "expired")
    verifier.stop()
    page.get_by_role("button", name="Try again").click()
    shows(page, "failed", "Something went wrong")


def test_a_qr_code_is_answered_from_another_device_and_a_slow_back_end_asks_for_a_second_click(
    browser, verifier, wallet
):
    page = open_shop(browser, verifier.url, WITHOUT_THE_API, viewport={"width": 900, "height": 620})
    page.get_by_role("button", name="on another device").dblclick()
    shows(page, "scan", "Scan this code", "qr")
    page.reload()
    shows(page, "scan", "Scan this code")
    assert base64.b64decode(page.get_by_role("img").get_attribute("src").split(",")[1]).startswith(b"<?xml")
    page.get_by_role("img").screenshot(path="code.png")
    assert (
        wallet.follow(run("zbarimg -Sdisable -Sqrcode.enable --quiet --raw --nodbus code.png").strip())["reply"] == {}
    )
    shows(page, "verified", "18 or older")

    click_is_old = "Object.defineProperty(navigator, 'userActivation', {value: {isActive: false}});"
    page = open_shop(browser, verifier.url, TELL_THE_WALLET + click_is_old)
    page.get_by_role("button", name=BUTTON).click()
    shows(page, "ready", "ready")
    page.evaluate("navigator.userActivation.isActive = true")
    answer_the_browser(page, "Continue to your wallet", wallet)
    shows(page, "verified", "18 or older")


def test_the_newest_tab_takes_over_and_only_one_of_two_buttons_takes_the_code(browser, verifier, wallet):
    first = open_shop(browser, verifier.url, WITHOUT_THE_API)
    link_on(first)
    second = first.context.new_page()
    second.add_init_script(WITHOUT_THE_API)
    second.goto(verifier.url)
    redirect_uri = wallet.follow(link_on(second))["reply"]["redirect_uri"]
    shows(first, "elsewhere", "another window")

    shop = (ROOT / "verifier/web/demo/shop.html").read_text()
    with_two = shop.replace("<mdoc-verify ", '<mdoc-verify action="/other"></mdoc-verify><mdoc-verify ')
    second.route(redirect_uri, lambda route: route.fulfill(body=with_two, content_type="text/html"))
    second.goto(redirect_uri)
    expect(second.locator("[action='/verify']")).to_have_attribute("data-state", "verified")
    expect(second.locator("[action='/other']")).to_have_attribute("data-state", "idle")


def test_the_manuals_back_end(browser, server, tmp_path, monkeypatch):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs/verifier.md").read_text(), re.DOTALL)
    assert len(code.splitlines()) < 40
    port = free_port()
    origin = f"http://localhost:{port}"
    Path("shop.py").write_text(code.replace("http://localhost:5000", origin))
    monkeypatch.setenv("NODE_EXTRA_CA_CERTS", str(tmp_path / "mdoc-verifier-demo/web-ca.pem"))
    with (
        Verifier.demo(server.folder, tmp_path / "mdoc-verifier-demo", "--origin", origin) as verifier,
        subprocess.Popen([sys.executable, "-m", "flask", "--app", "shop", "run", "--port", str(port)]) as shop,
    ):
        try:
            wallet = OthersWallet.issued_by(server, verifier)
            wait_until(lambda: "mdoc-verify" in run("curl -s", origin, code=None))
            page = open_shop(browser, origin, TELL_THE_WALLET)
            answer_the_browser(page, BUTTON, wallet, origin=origin, transcriptOrigin=verifier.url)
            shows(page, "refused", "not made for this page")
            answer_the_browser(page, "Try again", wallet, origin=origin)
            shows(page, "verified", "Welcome")
            page.reload()
            shows(page, "verified", "Welcome")

            page = open_shop(browser, origin, WITHOUT_THE_API)
            redirect_uri = wallet.follow(link_on(page))["reply"]["redirect_uri"]
            shows(open_shop(browser, redirect_uri, WITHOUT_THE_API), "refused", "not begun in this browser")
            for _ in ("once", "again"):
                page.goto(redirect_uri)
                shows(page, "verified", "Welcome")

            page = open_shop(browser, f"http://127.0.0.1:{port}", TELL_THE_WALLET)
            with page.expect_console_message(lambda it: f"asked for the origin {origin}" in it.text):
                assert link_on(page).startswith("openid4vp://")
        finally:
            shop.kill()


def test_the_manuals_commands(server, tmp_path):
    Path("mdoc-demo").symlink_to("demo")
    with Verifier.demo(server.folder, tmp_path / "mdoc-verifier-demo"):
        assert run_manual("docs/verifier.md").count('"verified"') == 3
