"""The interferon trial in chronic granulomatous disease, at its three looks."""

import json

import numpy as np
import pandas as pd

import ecborrow as ecb
from tests.support import third_party_data


def test_each_look_reads_the_json_of_those_before(fit):
    data = third_party_data("cgd.csv")
    plan = ecb.Plan(
        "Surv(time, event) ~ 1",
        treatment="treat",
        source=False,
        measure="hazard",
        looks=ecb.Looks([0.4, 0.6, 1], 44),
        alternative="smaller",
        alpha=0.025,
    )
    earlier = []
    for look, date in enumerate(("1989-04-30", "1989-07-15", "1999-01-01"), 1):
        followed = (pd.Timestamp(date) - pd.to_datetime(data.entry)).dt.days
        cut = data.assign(
            time=np.minimum(data.time, followed),
            event=data.event * (data.time <= followed),
        )[followed >= 0]
        arguments = fit.save(cut, "cut.csv"), "--look", look, *earlier, "--json"
        status, stdout = fit.run(*arguments, plan=plan)
        assert status == 0, fit.stderr
        (fit.folder / f"look{look}.json").write_text(stdout)
        earlier += ["--earlier", f"look{look}.json"]
    looks = pd.DataFrame(json.loads(stdout)["looks"])
    assert looks["count"].tolist() == [18, 27, 44]
    # rpact 4.4.0's boundaries at 18/44, 27/44 and 1.
    np.testing.assert_allclose(
        looks["boundary"], [3.315322, 2.646329, 1.983669], atol=1e-5
    )
    # R's log-rank z, to which a robust Wald statistic is only close.
    np.testing.assert_allclose(looks["z"], [2.510891, 2.940859, 3.426735], atol=0.25)
    assert looks["decision"].tolist() == ["continue", "efficacy", "efficacy"]
    assert "overrun" in json.loads(stdout)["warnings"][0]
    assert "--earlier" in fit.refusal("cut.csv", "--look", 3, plan=plan)
