"""Write a release's frozen files from a checkout of it, and never from later code.

PYTHONPATH=CHECKOUT python tests/release/record.py second
"""

import json
import sys
from importlib import import_module
from pathlib import Path

import ecborrow as ecb

ROOT = Path(__file__).resolve().parents[2]


def rounded(value):
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    return float(f"{value:.12g}")


def write(path, entries):
    """One entry a line, so that a corrected number is a short diff."""
    lines = (f"{json.dumps(key)}: {json.dumps(item)}" for key, item in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record(release):
    if Path(ecb.__file__).resolve().is_relative_to(ROOT / "ecborrow"):
        sys.exit("Put a checkout of the release on PYTHONPATH.")
    print("Recording from", Path(ecb.__file__).parent)
    # The checkout has a `tests` of its own, which must not be the one imported.
    sys.path.insert(0, str(ROOT))
    common = import_module("tests.release.common")
    cases = import_module(f"tests.release.{release}.cases")

    numbers = {
        f"{name}.{part}": rounded(found)
        for name, program in cases.NUMBERS.items()
        for part, found in common.quietly(program).items()
    }
    write(cases.HERE / "numbers.json", numbers)
    write(cases.HERE / "fingerprints.json", common.fingerprints(cases.HERE))
    write(cases.HERE / "signatures.json", common.signatures())
    for name, fit in cases.RESULTS.items():
        (cases.HERE / name).write_text(common.quietly(fit).to_json() + "\n", "utf-8")


if __name__ == "__main__":
    record(*sys.argv[1:])
