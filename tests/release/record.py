"""Write the frozen files from a checkout of the release, and never from later code.

PYTHONPATH=RELEASE:. python tests/release/record.py
"""

import json

from tests.release import cases


def rounded(value):
    if isinstance(value, dict):
        return {key: rounded(item) for key, item in value.items()}
    return float(f"{value:.12g}")


def write(name, entries):
    """One entry a line, so that a corrected number is a short diff."""
    lines = (f"{json.dumps(key)}: {json.dumps(item)}" for key, item in entries.items())
    (cases.HERE / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record():
    numbers = {name: cases.fit_numbers(name) for name in cases.FITS}
    numbers["simulation"] = cases.simulation_numbers()
    write(
        "numbers.json",
        {
            f"{name}.{part}": rounded(found)
            for name, parts in numbers.items()
            for part, found in parts.items()
        },
    )
    write("fingerprints.json", cases.plan_fingerprints())
    write("signatures.json", cases.signatures())
    (cases.HERE / "result.json").write_text(cases.stored_result().to_json() + "\n")


if __name__ == "__main__":
    cases.quietly(record)
