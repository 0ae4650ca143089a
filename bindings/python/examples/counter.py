"""A car-hire counter: `python counter.py ROOT.pem mdoc:…`"""

import sys
from pathlib import Path

import mdoc_client

WANTED = {mdoc_client.MDL_NAMESPACE: ["family_name", "given_name", "age_over_21", "driving_privileges", "expiry_date"]}


def main(root: Path, code: str) -> int:
    # Loopback is allowed for the demo's sake. Leave that out at a real counter.
    reader = mdoc_client.Reader(roots=[root.read_bytes()], name="Car hire", allow_loopback=True)
    try:
        licence = reader.retrieve(code, WANTED)[0]
    except mdoc_client.Error as error:
        print(f"{'Try again' if error.is_temporary else 'Refused'} ({error.code}): {error}")
        return 1

    print(f"{licence.given_name or '?'} {licence.family_name or '?'}, says {licence.authority}")
    print("21 or older:", {True: "yes", False: "no", None: "not shown"}[licence.is_over(21)])
    driving = licence.may_drive("B")
    if driving:
        print("May drive a car; restrictions:", [each.code for each in driving.restrictions])
    else:
        print("Has not shown what they may drive" if driving.allowed is None else "May not drive a car")
    return 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2]))
