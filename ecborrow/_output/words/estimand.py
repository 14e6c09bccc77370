"""The estimand in the terms of ICH E9(R1), and its intercurrent events by group."""

from collections.abc import Mapping

from ecborrow._core.endpoints.wording.intercurrent import strategy_name, strategy_text
from ecborrow._data.study import Study
from ecborrow._diagnostics.findings import Findings
from ecborrow._output.tables.group_counts import event_counts
from ecborrow._output.tables.layout import Block, Items, TextTable
from ecborrow._output.words.effect import scale_name
from ecborrow._output.words.formats import Numbers, share_text
from ecborrow._output.words.names import as_labelled, level_name


def estimand_blocks(findings: Findings) -> dict[str, Block]:
    """Only a model that declares events has stated all of an estimand."""
    if not (study := findings.study).spec.intercurrent:
        return {}
    return {
        "estimand": Items("Estimand", estimand_items(findings)),
        "events": event_table(study, {group.key: group.key for group in study.groups}),
    }


def estimand_items(findings: Findings) -> list[tuple[str, list[str]]]:
    study = findings.study
    spec, labels = study.spec, study.labels
    *treated, control = (
        f"'{level_name(study, spec.treatment, arm)}'"
        for arm in (*labels.treated, labels.control)
    )
    subsets = [spec.conditions.get(name) for name in ("subset", "trial_subset")]
    chosen = ", and ".join(filter(None, subsets))
    events = [f"{event.name}: {strategy_text(event)}" for event in spec.intercurrent]
    variable = as_labelled(study, study.sample.endpoint.words.value_name)
    measure = as_labelled(study, scale_name(findings.analysis, gap=" "))
    return [
        (
            "Treatment",
            [f"{', '.join(treated)} against {control}, in {spec.treatment}."],
        ),
        ("Population", [f"The trial's patients{f' with {chosen}' * bool(chosen)}."]),
        ("Variable", [f"{variable}."]),
        ("Intercurrent events", events),
        ("Summary measure", [f"{measure}."]),
    ]


def events_line(study: Study) -> str:
    return "; ".join(f"{e.name} ({strategy_name(e)})" for e in study.spec.intercurrent)


def event_table(study: Study, titles: Mapping[str, str]) -> TextTable:
    sizes = {group.key: int(group.rows.sum()) for group in study.groups}
    rows = [
        [titles[key], *(_cell(count, sizes[key]) for count in counts.values())]
        for key, counts in event_counts(study).items()
    ]
    endpoint = study.sample.endpoint
    until = ", or the last borrowed" * endpoint.is_past_until
    by = f" by the analysed visit{until}" * bool(endpoint.at_each_visit())
    names = [event.name for event in study.spec.intercurrent]
    return TextTable(f"Patients with each event{by}", ["group", *names], rows)


def _cell(count: int, size: int) -> str:
    share = count / size
    return Numbers(f"{count:,} ({share_text(share)})", n=count, percent=100 * share)
