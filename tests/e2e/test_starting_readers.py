"""The starting pages of verifiers, wallet developers, list providers and holders show what they promise."""

import re
from pathlib import Path

from support import run_manual

from harness.server import ROOT

VERIFIED = "Verified org.iso.18013.5.1.mDL"


def test_a_verifier_checks_an_age_and_the_code_works_once():
    page = "docs/start-verifier.md"
    verified, refused = re.findall(r"```text\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    assert verified + refused in run_manual(page)


def test_a_wallet_enrols_and_fetches_copies_that_verify():
    printed = run_manual("docs/start-wallet.md")
    assert "Stored 3 copies" in printed
    assert VERIFIED in printed
    copies, keys = ({it.stem for it in Path("wallet/mdocs").glob(pattern)} for pattern in ("*.mdoc", "*.key"))
    assert len(copies) == 3
    assert keys == copies


def test_a_providers_list_vouches_for_its_member():
    printed = run_manual("docs/start-trust-list.md")
    assert VERIFIED in printed
    assert "which is on the list site/vical/latest.vical" in printed


def test_a_holder_accepts_the_demos_offer():
    assert re.search(r"Stored 1 cop\w+ of org\.iso\.18013\.5\.1\.mDL", run_manual("docs/start-holder.md"))
