"""One study, and ways to save it."""

import gzip
import struct

import numpy as np
import pandas as pd
import pyreadstat

import ecborrow as ecb
from tests.support import simulated

TERMS = "x + age + g"


def study():
    """xlsx writers keep 16 digits, so the values are rounded to what all can hold."""
    data = simulated(n_trial=60, n_external=60).round(8)
    return pd.DataFrame(
        {
            "R": data["R"],
            "arm": data["treat"].map({0: "placebo", 1: "drug"}),
            "x": data["x"],
            "age": data["age"],
            "g": data["g"].map({"a": "café", "b": "NA", "c": "None"}),
            "y": data["y"],
        }
    )


def plan(terms=TERMS, left="y", source="R", **options):
    shifts = dict.fromkeys(("covariate_shift", "concept_shift"), f"{source} ~ {terms}")
    usual = {"treatment": "arm", "control": "placebo", **shifts}
    return ecb.Plan(f"{left} ~ {terms}", **usual | options)


def save(frame, path, **options):
    """In the format of the path's extension."""
    match path.suffix:
        case ".csv":
            frame.to_csv(path, **{"index": False} | options)
        case ".tsv":
            frame.to_csv(path, index=False, sep="\t")
        case ".gz":
            path.write_bytes(gzip.compress(frame.to_csv(index=False).encode()))
        case ".xlsx":
            frame.to_excel(path, **{"index": False} | options)
        case ".parquet":
            frame.to_parquet(path, **options)
        case ".dta":
            pyreadstat.write_dta(frame, str(path), **options)
        case ".sav":
            pyreadstat.write_sav(frame, str(path), **options)
        case ".xpt":
            upper = frame.rename(columns=str.upper)
            pyreadstat.write_xport(upper, str(path), file_format_version=5, **options)
        case ".sas7bdat":
            path.write_bytes(sas7bdat(frame, **options))
    return path


def sas7bdat(frame, n_bytes=8, deleted=()):
    """No Python library writes this format. Here is its plainest kind: 32-bit,
    little-endian and uncompressed, with one page of descriptions and one of rows.
    """
    page_size, width, n = 2**15, 16, frame.shape[1]
    is_text = [frame[name].dtype.kind not in "iuf" for name in frame]
    widths = [width if text else n_bytes for text in is_text]
    starts = np.cumsum([0, *widths]).tolist()

    def block(size, *parts):
        content = bytearray(size)
        for at, layout, *values in parts:
            struct.pack_into(f"<{layout}", content, at, *values)
        return bytes(content)

    def listed(signature, entries):
        return signature + struct.pack("<H6x", len(entries) + 8) + entries + bytes(8)

    names = b"".join(name.encode().ljust(width) for name in frame)
    places = [
        struct.pack("<3H2x", 0, 8 + width * at, len(name.encode()))
        for at, name in enumerate(frame)
    ]
    kinds = [
        struct.pack("<2I2xBx", starts[at], widths[at], 1 + is_text[at])
        for at in range(n)
    ]
    sizes = (20, "2I", starts[-1], len(frame)), (36, "I", n), (60, "I", len(frame))
    sizes += ((28, "I", len(deleted)),)
    descriptions = [
        block(480, (0, "4s", b"\xf7" * 4), *sizes),
        block(12, (0, "4sI", b"\xf6" * 4, n)),
        listed(b"\xfd\xff\xff\xff", names),
        listed(b"\xff\xff\xff\xff", b"".join(places)),
        listed(b"\xfc\xff\xff\xff", b"".join(kinds)),
        *[block(52, (0, "4s", b"\xfe\xfb\xff\xff"))] * n,
    ]
    parts, end = [(16, "3H", 0, len(descriptions), len(descriptions))], page_size
    for at, content in enumerate(descriptions):
        end -= len(content)
        parts += [(24 + 12 * at, "2I", end, len(content))]
        parts += [(end, f"{len(content)}s", content)]
    rows = b"".join(
        value.encode().ljust(width) if text else struct.pack("<d", value)[-n_bytes:]
        for row in frame.itertuples(index=False)
        for value, text in zip(row, is_text, strict=True)
    )
    magic = bytes(12) + bytes.fromhex("c2ea8160b31411cfbd92080009c7318c181f1011")
    header = block(
        1024,
        (0, "40s", magic + b"\x22\x22\x00\x22\x22\x01\x021"),
        (70, "B", 20),  # UTF-8
        (84, "8s64s8s", b"SAS FILE", b"STUDY".ljust(64), b"DATA    "),
        (196, "3I", 1024, page_size, 2),
        (216, "8s", b"9.0401M0"),
    )
    # A deleted row stays in place, and a bit after the page's rows marks it.
    rows += np.packbits(np.isin(range(len(frame)), deleted)).tobytes()
    kind = 384 if deleted else 256
    data = block(page_size, (16, "2H", kind, len(frame)), (24, f"{len(rows)}s", rows))
    return header + block(page_size, *parts) + data
