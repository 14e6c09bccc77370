"""What several benchmarks share: a clock, and a table in Markdown."""

import time

from tabulate import tabulate


def timed(work):
    """Its result, and the seconds of processor time that it took."""
    start = time.process_time()
    return work(), time.process_time() - start


def milliseconds(work):
    return 1000 * timed(work)[1]


def show(title, table):
    lines = tabulate(table.reset_index(), "keys", "pipe", ".3f", showindex=False)
    print(f"\n{title}\n\n{lines}", flush=True)
