"""The language against R. Every expected value is from R 4.2.2."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._formula.evaluation import Evaluator
from ecborrow._formula.expression import parse_expression
from ecborrow._formula.terms import parse_right_side
from ecborrow._formula.values import Columns
from tests.support import assert_same, fit, model

# The rows of r_values.R.
GRID = pd.DataFrame(product([0.5, 2], [0, 1], [-1, 0, 1, 2]), columns=["x", "b", "k"])


def from_r(kind):
    lines = Path(__file__).with_name("r_values.tsv").read_text("utf-8").splitlines()
    return [line.split("\t")[1:] for line in lines if line.startswith(kind)]


def value(text, **given):
    columns = {name: np.array(c, dtype=float) for name, c in (given or GRID).items()}
    table = Columns(columns, len(next(iter(columns.values()))))
    return Evaluator(table, {}).finite(parse_expression(text, columns))


def terms(text):
    side = parse_right_side(text, "abcdekx", ())
    return side.intercept, {frozenset(v.text for v in term) for term in side.terms}


def r_terms(printed):
    intercept, *labels = printed.split()
    return intercept == "1", {frozenset(label.split(":")) for label in labels}


def test_random_expressions_have_rs_values():
    cases = from_r("expression")
    assert len(cases) > 450
    for text, expected in cases:
        if expected != "error":  # R has no chained comparisons
            assert value(text).tolist() == list(map(float, expected.split())), text


def test_random_formulas_have_rs_terms():
    cases, refused = from_r("terms"), []
    for text, expected in cases:
        try:
            assert terms(text) == r_terms(expected), text
        except ecb.FormulaError:
            refused.append(text)
    # Only a product with a side that a minus has emptied is refused.
    assert all(re.search("- [a-e(]", text) for text in refused)
    assert len(refused) < len(cases) / 10


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a * b %in% c", "1 a b:c a:b:c"),
        ("(a + b) %in% (c + d)", "1 a:c:d b:c:d"),
        ("(1 + x):k", "1 x:k"),
        ("x + (k - 1)", "0 x k"),
        ("x - (k - 1)", "1 x"),
        ("a - -b", "1 a"),
        ("a - -1", "1 a"),
        ("-1 + a", "0 a"),
        ("a - 0", "1 a"),
    ],
)
def test_the_algebra_of_terms(text, expected):
    assert terms(text) == r_terms(expected)


def test_nesting_adds_no_main_effect(data):
    assert_same(fit(data, "x %in% g"), fit(data, "x:g"))


@pytest.mark.parametrize(
    ("text", "v", "expected"),
    [
        ("v %in% c(1, 2) == FALSE", [1, 2, 3], [0, 0, 1]),
        ("TRUE == v %in% c(1, c(2, 4))", [1, 2, 3], [1, 1, 0]),
        ("(v + 1) %in% c(2, 4)", [1, 2, 3], [1, 0, 1]),
        ("-v^2 + 2^-v * 4 + 2^v^2", [1, 2], [3, 13]),
        ("log(v, 10) >= 3", [999, 1000], [0, 1]),
        ("log(v, base = 2)", [2**29, 2**31], [29, 31]),
        ("round(v, 1)", [0.15, 0.35, 2.45, -0.15, 0.25], [0.1, 0.3, 2.5, -0.1, 0.2]),
        ("round(c(0.15, 0.35, 2.45), 1)", [0, 0, 0], [0.1, 0.3, 2.5]),
        ("round(v)", [0.5, 1.5, 2.5], [0, 2, 2]),
        ("round(v, -1)", [15, 25, 26], [20, 20, 30]),
        ("pmax(v, 2, 5 - v) + pmin(v, 9, 2, na.rm = TRUE)", [1, 2, 4], [5, 5, 6]),
        ("cut(v, c(5, 1, 3), FALSE, include.lowest = TRUE)", [1, 3, 5], [1, 1, 2]),
        ("cut(v, c(1, 3, 5), FALSE, TRUE, right = FALSE)", [1, 3, 5], [1, 2, 2]),
        ("cut(v, 2, labels = FALSE)", [1, 3, 4, 5], [1, 1, 2, 2]),
        ("cut(v, c(0, 1, 3, 5), c('a', 'b', 'a')) == 'a'", [1, 3, 5], [1, 0, 1]),
    ],
)
def test_operators_and_functions(text, v, expected):
    assert value(text, v=v).tolist() == expected


@pytest.mark.parametrize(
    ("python", "r"),
    [
        ("not k > 0 and x ** 2 > 1 or b", "!k > 0 & x^2 > 1 | b"),
        ("k + 1 not in [1, 2]", "!(k + 1) %in% c(1, 2)"),
        ("k in (b, x)", "k == b | k == x"),
        ("~b == k", "(!b) == k"),
        ("x - x[k > 0].mean() + Q('k').clip(lower=0)", "x - 1.25 + pmax(k, 0)"),
        ("np.round(x * 0 + 0.15, 1)", "0.2"),
    ],
)
def test_python_spellings(python, r):
    assert value(python).tolist() == value(r).tolist()


@pytest.mark.parametrize(
    ("term", "levels"),
    [
        ("C(g, contr.treatment)", "bc"),
        ("C(g, contr = treatment)", "bc"),
        ("C(g, contr.treatment, base = 2)", "ac"),
        ("C(g, contr.treatment(3, base = 2))", "ac"),
    ],
)
def test_treatment_contrasts(data, term, levels):
    names = fit(data, term).models["control"].params.index[1:]
    assert list(names) == [f"{term}[T.{level}]" for level in levels]


@pytest.mark.parametrize(
    ("term", "named"),
    [
        ("I(age %in% x)", "must list values"),
        ("I(age %in% c(x, 1))", "must list values"),
        ("I(g %in% c('a' 'b'))", "Cannot read"),
        ("x:-age", "a variable on each side"),
        ("C(g, contr.sum)", "only treatment contrasts"),
        ("C(g, base = 4)", "from 1 to 3"),
        ("cut(x, c(0, 0, 1))", "must all differ"),
        ("cut(x, 3, c('a', 'b'))", "3 labels"),
        ("cut(x, 3, wide = TRUE)", r"cut\(x, breaks, labels, include.lowest, right\)"),
        ("sqrt(x, 2)", r"sqrt\(x\)"),
        ("pmax()", r"pmax\(x, ..., na.rm\)"),
        ("Treatment(1, 2, 3)", r"Treatment\(reference, base\)"),
        ("sqrt(**1)", "a function argument"),
        *((f"{name}(x)", "first.$") for name in ("coxph", "rcs", "as.integer")),
    ],
)
def test_mistakes_are_named_in_the_formulas_own_words(data, term, named):
    with pytest.raises(ecb.FormulaError, match=named) as caught:
        model(data, term)
    assert not re.search(r"lambda|locals|\b_\w", str(caught.value))


@pytest.mark.parametrize("text", ["cut(v, c(1, 3))", "cut(v, c(1, 3), 'a') == 'a'"])
def test_a_value_outside_the_breaks_is_an_error(text):
    with pytest.raises(ecb.DataError, match="undefined"):
        value(text, v=[1, 2])
