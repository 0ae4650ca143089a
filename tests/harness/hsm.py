"""A JWS signer in a throwaway SoftHSM token."""

import os
import subprocess
from pathlib import Path

from harness.server import Server

MODULE = "/usr/lib/softhsm/libsofthsm2.so"


def move_signer_to_hsm(server: Server) -> Path:
    """For a demo that is yet to start. Gives the folder that is the token."""
    tokens, configuration, pin = (server.folder / name for name in ("tokens", "softhsm2.conf", "pin"))
    tokens.mkdir()
    configuration.write_text(f"directories.tokendir = {tokens}\n")
    pin.write_text("123456\n")
    pin.chmod(0o600)
    server.environment["SOFTHSM2_CONF"] = str(configuration)
    for command in (
        ["--init-token", "--free", "--label", "bench", "--so-pin", "12345678"],
        ["--import", str(server.folder / "signer.key"), "--token", "bench", "--label", "signer", "--id", "01"],
    ):
        environment = {**os.environ, **server.environment}
        subprocess.run(
            ["softhsm2-util", *command, "--pin", "123456"], env=environment, check=True, stdout=subprocess.DEVNULL
        )
    server.settings["SIGNER__0__KEY"] = f"pkcs11:token=bench;object=signer?module-path={MODULE}"
    server.settings["SIGNER__0__PASSPHRASE_FILE"] = str(pin)
    return next(tokens.iterdir())
