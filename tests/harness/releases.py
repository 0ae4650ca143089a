"""Release 0.1's own commands, built from this repository's history."""

import subprocess
from pathlib import Path

from harness.server import ROOT

COMMIT = "77afb9a95c8e6c1863d6a50d8c7eec9691734ee6"
FOLDER = ROOT / "target/release-0.1"
SOURCE = FOLDER / "source"


def build_release_0_1() -> Path:
    """Gives the folder of the commands. They are a debug build, which takes a third of the time."""
    if not (SOURCE / "Cargo.lock").exists():
        SOURCE.mkdir(parents=True, exist_ok=True)
        archive = subprocess.check_output(["git", "archive", COMMIT], cwd=ROOT)
        subprocess.run(["tar", "--extract"], input=archive, cwd=SOURCE, check=True)
    build = ["cargo", "build", "--locked", "--workspace", "--bins", "--target-dir", str(FOLDER / "build")]
    subprocess.run(["env", "CARGO_INCREMENTAL=0", *build], cwd=SOURCE, check=True)
    return FOLDER / "build/debug"
