"""What every release's cases share. Like them, it uses public names alone."""

import inspect
import warnings

import pandas as pd

import ecborrow as ecb


def quietly(call):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ecb.BorrowingWarning)
        return call()


def cells(table):
    """By column and then by row, so that a later column or row breaks nothing."""
    table = pd.DataFrame(table).select_dtypes("number").astype(float)
    return {
        str(column): {str(row): value for row, value in values.items()}
        for column, values in table.items()
    }


def fingerprints(folder):
    plans = sorted(folder.glob("*.toml"))
    return {plan.name: ecb.Plan.load(plan).fingerprint for plan in plans}


def signatures():
    """Each public name, with its parameters if it can be called."""
    found = {}

    def visit(path, item):
        is_built = item in (ecb.Model, ecb.Plan, ecb.Scenario, ecb.Known)
        found[path] = None
        if inspect.isfunction(item) or inspect.ismethod(item) or is_built:
            found[path] = [
                [p.name, p.kind.name, repr(p.default)]
                for p in inspect.signature(item).parameters.values()
            ]
        if inspect.ismodule(item):
            members = item.__all__
        elif inspect.isclass(item):
            members = [*vars(item), *getattr(item, "__annotations__", ())]
        else:
            return
        for name in dict.fromkeys(members):
            if not name.startswith("_"):
                visit(f"{path}.{name}", getattr(item, name, None))

    visit("ecborrow", ecb)
    return found
