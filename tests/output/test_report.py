"""The HTML report, as text and in a real browser."""

import html
import json
import os
import re
import shutil
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest

import ecborrow as ecb
from ecborrow._core.estimands import EFFECT
from ecborrow._output.report import sentences
from tests.support import fit, fit_warned, simulated

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
CHROMIUM = next(filter(None, map(shutil.which, BROWSERS)), None)
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="no Chromium is on PATH")
DATE = r"\d{4}-\d\d-\d\d"
HOSTILE = "</title><script>console.error('ran')</script>"


def written(result, folder, **options):
    result.report(path := folder / "report.html", **options)
    return path.read_text(encoding="utf-8")


def text_of(page, section=None):
    if section:
        page = re.search(f'<section id="{section}">(.*?)</section>', page, re.S)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())


@pytest.fixture(scope="module")
def result():
    data = simulated().rename(columns={"x": "<script>", "y": HOSTILE})
    data["treat"] = data.treat.map({0: "<i>none", 1: "<img src=x>"})
    data.index = [f"patient-{at}" for at in data.index]
    return fit(data, "`<script>` + age", f"`{HOSTILE}`", control="<i>none")


@pytest.fixture(scope="module")
def page(result, tmp_path_factory):
    return written(result, tmp_path_factory.mktemp("report"))


def chromium_flags(folder):
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--disable-sync", "--no-proxy-server", "--enable-logging=stderr"),
        # Neither the page nor the browser itself can reach beyond this machine.
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"--user-data-dir={folder / 'profile'}",
    ]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium will not start as root without it
    return flags


def browse(page, folder):
    """The page's DOM once loaded, its console messages, and the URLs it asked for."""
    path, log = folder / "page.html", folder / "network.json"
    path.write_text(page, encoding="utf-8")
    flags = [*chromium_flags(folder), f"--log-net-log={log}"]
    run = subprocess.run(
        [CHROMIUM, *flags, "--dump-dom", path.as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=120,
        check=True,
    )
    events = (e.get("params", {}) for e in json.loads(log.read_text())["events"])
    # The browser's own requests have no initiator, and a local page's is "null".
    requests = {e["url"] for e in events if e.get("initiator") == "null"}
    console = [line for line in run.stderr.splitlines() if ":CONSOLE" in line]
    return run.stdout, console, requests


@needs_chromium
def test_it_opens_in_chromium_silently_and_offline(page, tmp_path):
    dom, console, requests = browse(page, tmp_path)
    assert (console, requests) == ([], set())
    assert "<script" not in dom
    assert '<td class="label">&lt;script&gt;</td>' in dom
    assert HOSTILE in text_of(re.search("<h1>.*</h1>", dom)[0])
    assert dom.count("<img") == dom.count('<img src="data:image/svg+xml') == 5


@needs_chromium
def test_the_browser_check_can_fail(page, tmp_path):
    served = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            served.append(self.path)
            self.send_response(204)
            self.end_headers()

        def log_message(self, *args):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        url = f"http://127.0.0.1:{server.server_port}"
        # The page's own policy lets one image through, and stops the rest.
        loosened = page.replace("img-src data:", f"img-src data: {url}")
        faults = f'<img src="{url}/a.png"><link rel="stylesheet" href="{url}/b.css">'
        try:
            _, console, requests = browse(
                loosened.replace("<main>", f"<main>{faults}"), tmp_path
            )
        finally:
            server.shutdown()
    assert served == ["/a.png"]
    assert requests == {f"{url}/a.png"}
    assert any("b.css" in message for message in console)


def test_it_leads_with_the_effect_and_keeps_its_order(result, page):
    assert re.findall('<section id="(.*?)"', page) == [
        *("overview", "flow", "baseline", "supporting", "effect", "assumptions"),
        *("borrowed", "drift", "balance", "notes", "repeat", "comparators"),
    ]
    leads = re.findall(r"(\S+) 95% CI (\S+) to (\S+);", text_of(page, "overview"))
    table = result.compare()[["estimate", "lower", "upper"]]
    expected = table.loc[["shrinkage", "trial_only"]]
    np.testing.assert_allclose(np.array(leads, dtype=float), expected, atol=5e-3)
    row = r"With borrowing (\S+) \S+ (\S+) to (\S+)"
    shown = np.array(re.search(row, text_of(page, "effect")).groups(), dtype=float)
    np.testing.assert_allclose(shown, expected.iloc[0], atol=5e-4)
    row = "{:.3f} {:.3f} to {:.3f}".format(*table.loc["ec_aipw"])
    assert row in text_of(page, "comparators")
    assert "no concept shift" in text_of(page, "assumptions")
    assert all(note in text_of(page, "notes") for note in result.notes)


def test_it_refers_to_no_other_file_and_names_no_patient(page):
    links = re.findall(r'(?:src|href)="(.{5})', page)
    assert set(links) == {"data:"}
    assert not re.search(r"<script|url\(|@import|patient-", page)


def test_it_does_not_grow_with_the_data(tmp_path):
    """A table or figure of patients would."""
    small, large = (
        len(written(fit(simulated(0, n, n), "x", concept_shift=None), tmp_path))
        for n in (200, 10_000)
    )
    assert large < 1.1 * small


def test_its_plan_loads_and_has_its_fingerprint(page, tmp_path):
    plan = html.unescape(re.search("<pre>(.*)</pre>", page, re.S)[1])
    (path := tmp_path / "plan.toml").write_text(plan, encoding="utf-8")
    assert ecb.Plan.load(path).fingerprint in text_of(page, "repeat")
    assert f"ecborrow {ecb.__version__}" in text_of(page, "repeat")


def test_a_troubled_fit_says_so_first_and_raises_no_new_warning(data, tmp_path):
    result = fit_warned("No overlap", data.assign(x=data.x + 50 * data.R))
    page = written(result, tmp_path)
    assert "raised 2 warnings" in text_of(page, "overview")
    assert "Nothing was borrowed" in text_of(page, "drift")
    assert "cannot be weighted" in text_of(page, "balance")
    assert "has no estimate" in text_of(page, "comparators")
    assert not re.search(r"\bnan\b", text_of(page))


def test_ratios_of_several_arms_shrunk_by_arm(tmp_path):
    data = simulated(family="poisson", n_arms=3)
    options = {"contrast": "log_ratio", "effect": "by_arm", "control": 0}
    known = ecb.Known(ratio=lambda frame: np.ones(len(frame)))
    result = fit(data, "1", family="poisson", concept_shift=known, **options)
    page = written(result, tmp_path, alpha=0.1)
    leads = re.findall(r"(\S+) 90% CI (\S+) to (\S+);", text_of(page, "overview"))
    expected = np.exp(result.confint(0.1).loc[["effect[1]", "effect[2]"]])
    np.testing.assert_allclose(np.array(leads, float)[::2, 1:], expected, atol=5e-4)
    assert "shrunk separately" in text_of(page, "comparators")
    assert "no balance to show" in text_of(page, "balance")
    assert "needs the analyst's script" in text_of(page, "repeat")
    assert not re.search("[0-9a-f]{64}", text_of(page, "repeat"))


def test_no_external_rows_and_a_bad_path(data, tmp_path):
    result = fit(data[data.R == 1])
    page = written(result, tmp_path)
    assert "no external rows" in text_of(page, "notes")
    assert not re.search(
        "shrink|augmented|drift", text_of(page.split("<main>")[1]), re.I
    )
    again = written(fit(data[data.R == 1]), tmp_path)
    assert re.sub(DATE, "", again) == re.sub(DATE, "", page)
    with pytest.raises(ecb.EcborrowError, match="Cannot write"):
        result.report(tmp_path / "absent" / "report.html")


def test_it_replaces_no_data_file(result, tmp_path):
    (path := tmp_path / "a.csv").write_text("x,y\n1,2\n")
    with pytest.raises(ecb.EcborrowError, match="not HTML"):
        result.report(path)
    assert path.read_text() == "x,y\n1,2\n"


def test_a_fit_in_python_is_repeated_in_python(data):
    result = fit(data, validation=simulated(3))
    call = 'ecborrow.Plan.load("plan.toml").fit(data, validation).summary(alpha=0.1)'
    assert call in sentences.repeating(result._findings(0.1), "")


def test_a_tiny_source_has_no_means(data, tmp_path):
    rows = data[(data.R == 1) | (data.index == data.index[data.R == 0][0])]
    rows = rows.assign(x=rows.x.where(rows.R == 1, 0.777))
    known = dict.fromkeys(("covariate_shift", "concept_shift"), ecb.Known(ratio=1))
    result = ecb.Model("y ~ x", rows, treatment="treat", source="R", **known).fit()
    assert result.balance().external_mean["x"] == pytest.approx(0.777)
    shown = text_of(written(result, tmp_path), "balance")
    assert "no means for a source of under 5 rows" in shown
    assert not re.search(r"0\.777|nan", shown)
    (row,) = json.loads(result.to_json())["balance"]
    assert row["external_mean"] is row["weighted_mean"] is row["std_dev"] is None
    assert row["trial_mean"] == pytest.approx(rows.x[rows.R == 1].mean())


def test_a_finding_that_rests_on_borrowing_is_called_that(data):
    # Move the treated outcomes until the trial-only interval just includes 0.
    lower = fit(data).compare().lower["trial_only"]
    result = fit(data.assign(y=data.y - (lower + 0.001) * data.treat))
    assert result.confint().lower["effect"] > 0
    findings = result._findings(0.05)
    assert "rests on the external controls" in sentences.verdict(findings, EFFECT)
    assert f"a bias of {result.tipping_point():.3g} " in sentences.tipping(
        findings, EFFECT
    )


def test_a_shut_guard_is_mentioned_beside_the_effect(data):
    # No effect, but external outcomes so low that borrowing in full would find one.
    y = data.y - 0.4 * data.treat - 2 * (1 - data.R)
    findings = fit(data.assign(y=y))._findings(0.05)
    assert "the guard kept less than 1% of" in sentences.verdict(findings, EFFECT)
    assert "includes it already" in sentences.tipping(findings, EFFECT)


def test_a_model_that_cannot_be_drifted_still_gets_its_numbers():
    data, validation = (simulated(s).eval("y = exp(y)") for s in (0, 3))
    result = fit(data, concept_shift="R ~ x + log(y)", validation=validation)
    found = result._findings(0.05).effects[EFFECT]
    assert found.sensitivity is None
    assert "default drifts go further" in found.failure
