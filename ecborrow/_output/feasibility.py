"""The feasibility page, as text and as a document. It is the same in any blinding.

So it has no date, no checksum of the data, and no count of the trial's visits.
"""

from collections.abc import Iterator

import numpy as np

from ecborrow._core.places import UNKNOWN, Places
from ecborrow._data.blind.study import BlindStudy
from ecborrow._data.formulas.roles import Role
from ecborrow._data.options.specification import Specification
from ecborrow._data.subsets.selection import Tally
from ecborrow._diagnostics.feasibility.forecast import Forecast
from ecborrow._diagnostics.feasibility.gain import TRIAL_POWER
from ecborrow._diagnostics.privacy import FEWEST_AVERAGED
from ecborrow._output.document.blocks import Document, Heading
from ecborrow._output.summary.summary import Summary
from ecborrow._output.tables.layout import Block, Items, TextTable
from ecborrow._output.words.covariates import balance_rows, in_words
from ecborrow._output.words.formats import percent, share_text
from ecborrow._shared.phrases import counted, figure, listing
from ecborrow._version import __version__

_CONDITIONS = {
    "subset": "the plan's condition",
    "trial_subset": "the condition on the trial",
    "external_subset": "the condition on external patients",
}
_BOUND = {
    "subset": "All patients",
    "trial_subset": "Trial patients",
    "external_subset": "External patients",
}
_EXCLUSIONS = {
    "missing": "a baseline value is missing",
    "outcome": "the outcome is missing",
    "level": "of a kind that the trial lacks",
}


def feasibility_summary(forecast: Forecast) -> Summary:
    return Summary(_title(forecast), _blocks(forecast))


def feasibility_document(forecast: Forecast, title: str | None) -> Document:
    title = title or _title(forecast)
    page = [Heading(title, 1), *_blocks(forecast)]
    return Document.of(title, {"page": page}, own_pages=["page"])


def _title(forecast: Forecast) -> str:
    return f"Feasibility of borrowing: {forecast.study.formulas.left.text}"


def _blocks(forecast: Forecast) -> Iterator[Block]:
    yield Items.bullets("What to expect", _verdict(forecast))
    yield _power(forecast)
    yield _patients(forecast.study)
    if forecast.study.blanks:
        yield _missing(forecast.study)
    if forecast.study.formulas.covariates:
        yield _balance(forecast)
    yield _sources(forecast)
    yield Items.bullets("Basis", _basis(forecast))


def _verdict(forecast: Forecast) -> Iterator[str]:
    would, lowers = "are", "lowers"
    if forecast.not_as_planned:
        would, lowers = "would be", "would lower"
        yield str(forecast.not_as_planned)
    about = "at most" if forecast.is_borrowed_early else "about"
    external = counted(forecast.study.sample.places.external.sum(), "external patient")
    controls = forecast.n_control
    added = counted(round(max(0, forecast.effective_controls - controls)), "control")
    yield (
        f"The {external} {would} worth {about} {added}, beside the trial's "
        f"{controls:,.0f}. That {lowers} the effect's variance by {about} "
        f"{share_text(forecast.gain)}."
    )
    if forecast.is_borrowed_early:
        yield (
            f"They are borrowed only up to {forecast.study.spec.borrow_until}. The "
            "figures are for the whole follow-up, so they overstate both the gain and "
            "the risk, by an amount that only outcomes can tell."
        )
    yield from (f"Warning: {caution}" for caution in forecast.cautions)


def _power(forecast: Forecast) -> TextTable:
    is_capped = forecast.options.max_inflation is not None
    planned = "" if forecast.not_as_planned else " (as planned)"
    names = (
        "The trial alone",
        "Borrowing, no cap" + planned * (not is_capped),
        f"Borrowing, cap of {forecast.inflation:g}" + planned * is_capped,
    )
    rows = [
        [name, *map(share_text, outlook)]
        for name, outlook in zip(names, forecast.outlooks.values(), strict=True)
    ]
    return TextTable(
        f"At the effect for which the trial alone has {percent(TRIAL_POWER)} power",
        ["Analysis", "Power", "Least power", "Worst type I error"],
        rows,
    )


def _patients(study: BlindStudy) -> TextTable:
    def of_places(places: Places) -> list[int]:
        groups = places.trial, places.external, places.source == UNKNOWN
        return [int(rows.sum()) for rows in groups]

    def of_tally(tally: Tally) -> list[int]:
        return [sum(tally.arms.values()), tally.external, tally.no_source]

    selection = study.patients.selection
    lost = {
        f"Left out by {_CONDITIONS[step.option]}": of_tally(step.rows)
        for step in selection.left_out
    }
    if selection.lost is not None:  # long data, whose rows are visits
        lost = {"Left out by the plan's conditions": of_tally(selection.lost)}
    for why, places in study.patients.excluded.items():
        lost[f"Left out: {_EXCLUSIONS[why]}"] = of_places(places)
    kept = of_places(study.patients.places)
    read = np.sum([kept, *lost.values()], axis=0).tolist()
    stages = {"In the data": read, **lost, "Compared": kept} if lost else {}
    width = 3 if read[2] else 2
    rows = [
        [stage, *(f"{n:,}" for n in counts[:width])]
        for stage, counts in (stages or {"All are compared": kept}).items()
    ]
    return TextTable(
        "Patients", ["Stage", *("Trial", "External", "No source")[:width]], rows
    )


def _missing(study: BlindStudy) -> TextTable:
    places, rows = study.everyone.places, []
    for name, blank in study.blanks.items():
        trial, external = (
            f"{(blank & r).sum():,}" for r in (places.trial, places.external)
        )
        rows.append(
            [name, trial + " (filled in)" * (name in study.everyone.filled), external]
        )
    return TextTable("Missing at baseline", ["Column", "Trial", "External"], rows)


def _balance(forecast: Forecast) -> TextTable:
    variables = forecast.study.formulas.covariates
    balance = in_words(forecast.balance(FEWEST_AVERAGED), variables, {})
    return TextTable(
        "Balance: means, and standardized differences before and after weighting",
        ["Covariate", "Trial", "External", "Weighted", "Before", "After"],
        balance_rows(balance),
    )


def _sources(forecast: Forecast) -> TextTable:
    overlaps = forecast.overlaps.values()
    lines = {
        "Patients": [f"{one.patients:,}" for one in overlaps],
        "Effective number under the balancing weights": [
            "" if np.isnan(one.effective_size) else f"{one.effective_size:,.0f}"
            for one in overlaps
        ],
        "Largest share of those weights": [
            "" if np.isnan(one.largest_weight) else share_text(one.largest_weight)
            for one in overlaps
        ],
        "Trial patients beyond its range of propensity": [
            share_text(one.unmatched) for one in overlaps
        ],
    }
    if len(overlaps) > 1:
        lines["Controls that it is worth by itself"] = [
            f"{one.controls_added:,.0f}" for one in overlaps
        ]
    title = "Overlap"
    if forecast.follow_up:
        title += " and follow-up"
        for measure, numbers in forecast.follow_up.table.iterrows():
            lines[str(measure)] = [
                _follow_up_cell(number, one.patients)
                for number, one in zip(numbers, overlaps, strict=True)
            ]
    headers = ["Measure", *(label or "External" for label in forecast.overlaps)]
    return TextTable(title, headers, [[name, *cells] for name, cells in lines.items()])


def _follow_up_cell(number: float, patients: int) -> str:
    if patients < FEWEST_AVERAGED:  # it would all but be a patient's own
        return "withheld"
    return "not reached" if np.isnan(number) else figure(float(f"{number:.6g}"))


def _conditions(spec: Specification) -> Iterator[str]:
    for option, text in spec.conditions.items():
        yield f"{_BOUND[option]} must meet {text}."
    if spec.subset or spec.trial_subset:
        yield "The columns tested in the trial are taken to be known at randomization."
    if spec.visit is not None:
        yield "A patient is kept if any of their rows is."


def _basis(forecast: Forecast) -> Iterator[str]:
    study, spec, shares = forecast.study, forecast.study.spec, forecast.allocation
    treated = f"{share_text(shares[0])} are treated"
    if len(shares) > 1:
        treated = (
            f"{share_text(shares[0])} are in the first of {len(shares)} treated arms, "
            f"whose effect this is, and {share_text(forecast.control_share)} are "
            "controls"
        )
    yield (
        f"No trial patient's arm or outcome was read. It is supposed that {treated}. "
        f"The weights come from {study.formulas.text('covariate_shift')}."
    )
    yield (
        "The figures are large-sample ones. They suppose one effect for all, and "
        "outcomes that are as variable and as complete in both sources."
    )
    yield (
        "Drift is a shift in the external outcomes, which no blind check can see. "
        "Power is with none. The least power and the worst error, which is one-sided, "
        f"are over all drifts. A cap of {forecast.inflation:g} holds that error to "
        f"{forecast.inflation:g} times the trial's own."
    )
    if spec.conditions:
        yield " ".join(_conditions(spec))
    if study.formulas.left.has(Role.OUTCOME):
        yield "External outcomes are checked for blanks only if the data have any."
    elif study.outcomes is None:
        yield (
            f"No external patient has a value in {listing(study.unrecorded)}, so their "
            "follow-up is unknown."
        )
    if spec.visit is not None and spec.at is None:
        last = "the external patients' last"
        if spec.borrow_until is not None:
            last = f"after {spec.borrow_until}. If it is not, name it with at="
        yield f"The trial's last visit is taken to be {last}."
    if spec.missing == "drop":
        yield "Trial patients who turn out to lack an outcome will be left out too."
    if spec.intercurrent:
        yield "Outcomes are counted as recorded, whatever the intercurrent events."
    if len(forecast.sources) > 1:
        yield (
            "Each source has its own weight, so the power and the uncapped error are "
            "only a guide, to sources that drift together."
        )
    if spec.score is not None and not spec.borrows_score_only:
        yield "Any gain from the prognostic score is not counted."
    if forecast.options.looks is not None:
        yield "The figures are for one analysis of these patients, with no other look."
    plan = f", for the plan {forecast.fingerprint}" if forecast.fingerprint else ""
    yield f"Made by ecborrow {__version__}{plan}."
