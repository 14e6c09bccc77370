"""Data that ship with ecborrow."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_lalonde"]


def load_lalonde() -> pd.DataFrame:
    """Load a randomized job-training trial with survey controls.

    Returns
    -------
    pandas.DataFrame
        The 722 men of the National Supported Work trial, then 2,490 men from the
        Panel Study of Income Dynamics.

        - ``R``: 1 in the trial, 0 in the survey.
        - ``treat``: 1 if assigned to training.
        - ``age``, ``educ``: age and schooling, in years.
        - ``black``, ``hisp``, ``married``: 1 if so.
        - ``nodegree``: 1 without a high-school diploma.
        - ``re74``, ``re75``, ``re78``: earnings in 1974, 1975 and 1978, in thousands
          of dollars. ``re74`` is missing for 277 trial rows.
        - ``re_dif``: ``re78 - re75``.

    References
    ----------
    The data are those of LaLonde (1986), American Economic Review 76, 604-620, as
    made available by Dehejia and Wahba (1999), Journal of the American Statistical
    Association 94, 1053-1062. This copy is ``nswdemo`` and ``psid1`` from Maindonald
    and Braun's R package DAAG.

    Examples
    --------
    >>> import ecborrow as ecb
    >>> ecb.datasets.load_lalonde().shape
    (3212, 12)
    """
    with files(__name__).joinpath("lalonde.csv").open("rb") as file:
        data = pd.read_csv(file)
    data[["re74", "re75", "re78"]] /= 1000
    data["re_dif"] = data["re78"] - data["re75"]
    return data
