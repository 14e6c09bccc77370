"""The paper's application: LaLonde's trial, with a survey's men as controls."""

from ecborrow._api.model import Model
from ecborrow._api.results import Results
from ecborrow.datasets import load_lalonde

INTRODUCTION = """\
Did job training raise earnings? The outcome is the change from 1975 to 1978, in
thousands of dollars. The trial is the National Supported Work study, and the
external controls are from the Panel Study of Income Dynamics (LaLonde 1986;
Dehejia and Wahba 1999; data from the R package DAAG). To borrow, this analysis
assumes no concept shift. That is doubtful here, so a guard checks it, and
max_inflation=2 caps the type I error at twice its nominal level.
"""


def demo_result() -> Results:
    terms = "age + educ + black + hisp + married + nodegree"
    return Model(
        f"re_dif ~ {terms}",
        load_lalonde(),
        treatment="treat",
        covariate_shift=f"R ~ {terms}",
        concept_shift=f"R ~ {terms}",
    ).fit(max_inflation=2)
