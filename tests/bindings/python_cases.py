"""Every call of the Python package. tests/e2e/test_bindings.py runs this where the wheel is installed."""

import asyncio
import inspect
import json
import multiprocessing
import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path

import mdoc_client
import pytest
import requests
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from mdoc_client import MDL_DOCTYPE, MDL_NAMESPACE, AsyncReader, AsyncWallet, Reader, Wallet

from harness.lossy import LossyProxy

FACTS = {name: Path(folder) for name, folder in json.loads(Path("facts.json").read_text()).items()}
DEMO = json.loads((FACTS["demo"] / "demo.json").read_text())
VERIFIER = json.loads((FACTS["verifier"] / "verifier.json").read_text())
ROOTS = [Path(DEMO["iaca"]).read_bytes()]
SITE_ROOTS = [Path(VERIFIER[name]).read_bytes() for name in ("web_ca", "reader_ca")]
WANTED = {MDL_NAMESPACE: ["family_name", "birth_date", "portrait", "age_over_18"]}


def post(url, key, body=None):
    return requests.post(url, json=body, headers={"Authorization": f"Bearer {key}"}, timeout=60).json()


def admin(path, body=None):
    return post(f"{DEMO['admin_url']}/v1/holders/demo-1/{path}", DEMO["admin_key"], body)


def ask_verifier(path, body=None):
    return post(f"{VERIFIER['api_url']}/v1/presentations{path}", VERIFIER["api_key"], body)


def invitation():
    return DEMO["issuer_url"], admin("enrollments")["code"], ROOTS


def failure(call, *arguments, **options):
    with pytest.raises(mdoc_client.Error) as raised:
        call(*arguments, **options)
    return raised.value


class DictStorage(dict):
    read = dict.get
    write = dict.__setitem__

    def remove(self, name):
        self.pop(name, None)

    def names(self, prefix):
        return (name for name in list(self) if name.startswith(prefix))


class CountingKeys:
    def __init__(self):
        self.keys, self.prompts, self.fault = {}, 0, None

    def create(self, name, usage):
        self.keys[name] = ec.generate_private_key(ec.SECP256R1()), usage.is_guarded
        point = serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint
        return self.keys[name][0].public_key().public_bytes(*point)

    def sign(self, name, message):
        return self.unlock(name).sign(message, ec.ECDSA(SHA256()))

    def agree(self, name, peer):
        return self.unlock(name).exchange(ec.ECDH(), serialization.load_der_public_key(peer))

    def delete(self, name):
        self.keys.pop(name, None)

    def unlock(self, name):
        key, is_guarded = self.keys[name]
        self.prompts += is_guarded
        if is_guarded and self.fault:
            raise self.fault
        return key


@pytest.fixture
def reader():
    return Reader(roots=ROOTS, name="Shop", allow_loopback=True)


@pytest.fixture
def wallet(tmp_path):
    wallet = Wallet(tmp_path / "wallet", site_roots=SITE_ROOTS, allow_loopback=True)
    wallet.enroll(*invitation(), device_name="Phone")
    yield wallet
    wallet.revoke_device(wallet.device_id)


def test_a_wallet_with_the_apps_keys_and_storage_gives_consent(reader):
    storage, keys = DictStorage(), CountingKeys()
    Wallet(storage, keys, allow_loopback=True).enroll(*invitation())
    wallet = Wallet(storage, keys, allow_loopback=True)
    with ThreadPoolExecutor() as pool:
        reading = pool.submit(reader.retrieve, wallet.show_code(WANTED, offline=True).text, WANTED, retain=True)
        request = wallet.next_request()
        question = request.question
        assert (question.reader_name, question.is_verified, question.elements[0].retain) == ("Shop", False, True)
        for keys.fault, code in [(mdoc_client.Cancelled(), "cancelled"), (OSError("no sensor"), "key")]:
            assert failure(request.answer, question.elements).code == code
        keys.fault, keys.prompts = None, 0
        request.answer(each for each in question.elements if each.id != "family_name")
        (licence,) = reading.result()
    assert keys.prompts == 1 and not [name for name in storage if name.endswith(".key")]
    assert (licence.family_name, licence.is_over(18), licence.may_drive("B").allowed) == (None, True, None)
    assert not licence.may_drive("B") and licence.portrait.startswith(b"\xff\xd8")
    assert licence.birth_date == date.fromisoformat(licence.namespaces[MDL_NAMESPACE]["birth_date"])
    assert [(it.event, it.recipient, it.delivery) for it in wallet.history()][1:] == [("answered", "Shop", "sent")]


def test_an_async_key_runs_on_the_apps_loop_and_is_cancelled_with_its_call():
    class Keys(CountingKeys):
        prompt = None

        async def sign(self, name, message):
            if self.prompt and self.keys[name][1]:
                self.prompt.set_result(asyncio.current_task())
                await asyncio.Event().wait()
            return super().sign(name, message)

    async def scenario():
        keys = Keys()
        wallet = AsyncWallet(DictStorage(), keys, allow_loopback=True)
        await wallet.enroll(*invitation())
        code = await wallet.show_code(WANTED)
        reading = asyncio.create_task(AsyncReader(roots=ROOTS, allow_loopback=True).retrieve(code.text, WANTED))
        request = await wallet.next_request()

        keys.prompt = asyncio.get_running_loop().create_future()
        answering = asyncio.create_task(request.answer(request.question.elements))
        prompt = await keys.prompt
        answering.cancel()
        await asyncio.wait([prompt], timeout=30)
        assert prompt.cancelled() and not reading.done()

        await request.answer([])
        with pytest.raises(mdoc_client.Error) as raised:
            await reading
        assert raised.value.code == "not-returned"

    asyncio.run(scenario())


def test_a_session_nearby_with_a_signature_and_with_a_mac(reader):
    for mac in (False, True):
        wallet = Wallet(DictStorage(), CountingKeys(), allow_loopback=True)
        wallet.enroll(*invitation())
        assert failure(wallet.start_session).code == "not-found" and wallet.fetch(1, mac=mac) == 1
        for is_reused in (False, True):
            session = wallet.start_session(as_peripheral=False)
            theirs = reader.start_session(session.code)
            question = session.receive(theirs.request(WANTED))
            (licence,) = theirs.receive(session.answer(question.elements), online=mac)
            assert (theirs.central_uuid, question.reuses_a_copy) == (session.service_uuid, is_reused)
            assert licence.has_holder_binding and licence.is_revocation_checked == mac
            assert session.receive(theirs.end()) is None


def test_a_site_by_link_and_by_the_browser(wallet):
    wallet.fetch(3)
    assert wallet.check_copies() == []
    started = ask_verifier("", {"query": "age", "cross_device": True})
    request = wallet.open_link(started["link"])
    assert request.question.site == "localhost" and request.question.is_verified
    assert request.answer(request.question.elements).shared == ["age_over_18"]
    assert ask_verifier(f"/{started['id']}/result")["state"] == "verified"
    assert failure(request.answer, []).code == "cancelled"

    started = ask_verifier("", {"query": "age"})
    request = wallet.open_from_browser(json.dumps(started["dc_api"]), VERIFIER["url"])
    answer = json.loads(request.answer(request.question.elements).browser_answer)
    assert ask_verifier(f"/{started['id']}/dc-api", answer)["state"] == "verified" and len(wallet.copies()) == 1


def test_an_offer_with_a_transaction_code(tmp_path):
    made = admin(f"documents/{MDL_DOCTYPE}/offers", {})
    wallet = Wallet(tmp_path, CountingKeys(), allow_loopback=True)
    offer = wallet.open_offer(made["offer_uri"], ROOTS, web_roots=[Path(DEMO["web_ca"]).read_bytes()])
    assert (offer.terms.doc_types, offer.terms.needs_tx_code) == ([MDL_DOCTYPE], True)
    assert failure(offer.accept, "1").code == "token-refused"
    assert offer.accept(made["tx_code"], count=2) == len(wallet.copies()) == 2


def test_the_holders_controls(wallet):
    assert [each.name for each in wallet.devices() if each.is_this_one] == ["Phone"]
    assert not wallet.set_retrieval(False) and not wallet.refresh().is_retrieval_on
    assert wallet.set_retrieval(True) and wallet.refresh().documents[0].in_force
    assert wallet.next_request(0) is None
    wallet.forget_enrollment()
    assert wallet.device_id is None and failure(wallet.devices).code == "usage"
    wallet.enroll(*invitation())


def test_a_trust_file_a_file_and_a_proxy(wallet, tmp_path):
    source = f"{DEMO['repository_url']}/vical"
    (tmp_path / "trust.toml").write_text(f"[[list]]\nsource = '{source}'\nroot = '{DEMO['vical_root']}'")
    with LossyProxy() as proxy:
        reader = Reader(trust_file=tmp_path / "trust.toml", allow_loopback=True, proxy=proxy.url)
        assert reader.refresh_lists() == [] and proxy.answers > 0
        assert reader.verify((FACTS["demo"] / "issued/licence.mdoc").read_bytes())[0].family_name


def test_errors_have_codes_and_slips_are_caught(wallet, reader):
    code = wallet.show_code(WANTED, ask=False).text
    assert failure(Reader(roots=ROOTS).retrieve, code, WANTED).code == "address-refused"
    assert [failure(Reader, roots=roots).code for roots in ([], [b"text"])] == ["usage", "malformed"]
    assert [failure(reader.retrieve, "text", WANTED).code, failure(reader.verify, b"").code] == ["malformed"] * 2
    away = failure(Reader(roots=ROOTS, allow_loopback=True, proxy="127.0.0.1:1").retrieve, code, WANTED)
    assert away.is_temporary and pickle.loads(pickle.dumps(away)).code == "network" and "proxy" in str(away)
    for elements in ({MDL_NAMESPACE: "portrait"}, ["portrait"]):
        with pytest.raises(TypeError, match="must be a list"):
            reader.retrieve(code, elements)
    with pytest.raises(TypeError, match="must be a list"):
        Reader(roots=ROOTS[0])
    for misspelt in ({MDL_NAMESPACE: ["famly_name"]}, {MDL_DOCTYPE: ["family_name"]}):
        assert "did you mean" in str(failure(reader.retrieve, code, misspelt))
        assert failure(wallet.show_code, misspelt, offline=True).code == "usage"
    assert reader.retrieve(code, WANTED) and "event=shown" in repr(wallet.history())


def test_storage_that_fails_is_an_error_and_no_crash():
    class Broken(DictStorage):
        def read(self, name):
            raise OSError("the disk is gone")

    assert re.search(r"storage.read\('.+'\) raised OSError: the disk is gone", str(failure(Wallet, Broken())))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_worker_that_is_forked_after_a_call_makes_its_own_reader(wallet):
    code = wallet.show_code(WANTED, ask=False).text
    worker = multiprocessing.get_context("fork").Process(
        target=lambda: Reader(roots=ROOTS, allow_loopback=True).retrieve(code, WANTED), daemon=True
    )
    worker.start()
    worker.join(60)
    assert worker.exitcode == 0


def test_each_async_twin_has_the_same_calls():
    def calls(kind):
        methods = inspect.getmembers(kind, inspect.isfunction)
        return {name: inspect.signature(method).parameters for name, method in methods if not name.startswith("_")}

    twins = [name for name in mdoc_client.__all__ if name.startswith("Async") and name != "AsyncKeys"]
    assert len(twins) == 7
    for name in twins:
        assert calls(getattr(mdoc_client, name)) == calls(getattr(mdoc_client, name.removeprefix("Async"))), name
