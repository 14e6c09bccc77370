"""The command's manners: its options, outputs, statuses and manual."""

import html
import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys

import pandas as pd
import pytest

import ecborrow as ecb
from ecborrow._cli import main as cli
from tests.files.writers import plan
from tests.support import ROOT


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--help"], "demo"),
        (["fit", "--help"], "--external [NAME=]FILE"),
        (["--version"], f"ecborrow {ecb.__version__}"),
        (["demo"], "LaLonde"),
    ],
)
def test_information(capsys, arguments, expected):
    assert cli.main(arguments) == 0
    stdout, stderr = capsys.readouterr()
    assert expected in stdout
    assert not stderr


def test_the_summary_is_the_default(fit, study):
    status, stdout = fit.run(fit.save(study, "s.csv"), plan=plan("x"))
    assert (status, fit.stderr) == (0, "")
    assert stdout.strip() == str(plan("x").fit(study).summary()).strip()


def test_a_warning_is_only_a_note(fit, study):
    found = fit.json(fit.save(study.assign(k=1), "s.csv"), plan=plan("x + k"))
    assert any("'k'" in note for note in found["notes"])
    assert not fit.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "required: DATA"),
        ("s.csv --jsno", "--jsno"),
        ("absent.csv", "'absent.csv'. No such file"),
        ("s.csv --validation a.csv --validation b.csv", "only once"),
        ("s.csv --external-sheet A", "needs --external"),
        ("s.csv --decimal x", "decimal"),
        ("absent.csv --report nowhere/r.html", "folder does not exist"),
        ("absent.csv --report .", "not a file's name"),
        ("absent.csv --report s.csv", "not HTML"),
    ],
)
def test_mistakes_in_the_command(fit, study, arguments, message):
    fit.save(study, "s.csv")
    assert message in fit.refusal(*arguments.split())


def test_the_arguments_in_the_wrong_order(fit, study, capsys):
    plan().save("plan.toml")
    assert cli.main(["fit", fit.save(study, "s.csv"), "plan.toml"]) == 2
    assert "plan file 's.csv'" in capsys.readouterr().err
    assert cli.main([]) == 2
    assert "demo,fit" in capsys.readouterr().err


@pytest.mark.parametrize("stray", ["<18", "None", "(12)", "12 years"])
def test_a_stray_value_is_named_with_its_line(fit, study, stray):
    study["age"] = study["age"].astype(object).mask(study.index == 8, stray)
    message = fit.refusal(fit.save(study, "s.csv"))
    assert "'s.csv', the column 'age'" in message
    assert f"'{stray}' on line 10" in message


@pytest.mark.parametrize("name", ["s.parquet", "s.dta", "s.xlsx", "s.csv"])
def test_a_date_is_no_covariate(fit, study, name):
    study["age"] = pd.to_datetime(study["age"] % 3, unit="D")
    assert re.search("'age' holds date", fit.refusal(fit.save(study, name)))


def test_two_sheets_of_one_workbook(fit, study, clean):
    with pd.ExcelWriter("s.xlsx") as book:
        for r, title in enumerate(("Registry", "Trial")):
            study[study["R"] == r].to_excel(book, sheet_name=title, index=False)
    assert "--sheet" in fit.refusal("s.xlsx")
    arguments = "s.xlsx --sheet Trial --external s.xlsx --external-sheet Registry"
    assert fit.json(*arguments.split()) == clean


def test_a_report_never_replaces_an_input(fit, study):
    arguments = fit.split(study)
    os.symlink("trial.csv", "soft.html")
    os.link("registry.csv", "hard.html")
    before = {path: path.read_bytes() for path in fit.folder.iterdir()}
    for name in ("plan.toml", "absent/../trial.csv", "soft.html", "hard.html"):
        assert "would replace the input" in fit.refusal(*arguments, "--report", name)
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.usefixtures("direct")
def test_ctrl_c_leaves_an_old_report_whole(fit, study, monkeypatch):
    def interrupt(descriptor):
        raise KeyboardInterrupt

    old = fit.folder / "r.html"
    old.write_text("old")
    plan("x").save("plan.toml")
    monkeypatch.setattr(os, "fsync", interrupt)
    arguments = ["fit", "plan.toml", fit.save(study, "s.csv"), "--report", "r.html"]
    assert cli.main(arguments) == 130
    assert old.read_text() == "old"
    assert sorted(os.listdir()) == ["plan.toml", "r.html", "s.csv"]


@pytest.mark.usefixtures("direct")
def test_the_report_gives_the_command_that_repeats_it(fit, study):
    bare = ecb.Plan("y ~ x", treatment="arm", control="placebo")
    trial, _, external = fit.split(study, ("t.xlsx", "e.csv"))
    options = "--sheet", "Sheet1", "--decimal", ",", "--encoding", "cp1250"
    first = fit.json(
        trial, "--external", external, *options, "--report", "r.html", plan=bare
    )
    page = html.unescape((fit.folder / "r.html").read_text("utf-8"))
    words = shlex.split(re.search("“ecborrow fit plan.toml (.*?)”", page)[1])
    assert words == ["TRIAL", "--external", "EXTERNAL", *options]
    (fit.folder / "saved.toml").write_text(re.search("<pre>(.*)</pre>", page, re.S)[1])
    words = [{"TRIAL": trial, "EXTERNAL": external}.get(word, word) for word in words]
    assert fit.json(*words, plan=ecb.Plan.load("saved.toml")) == first


def test_a_console_that_is_not_utf8(fit, study, direct, monkeypatch):
    study = study.replace({"drug": "药\x1b[31m", "NA": "b"})
    name = fit.save(study, "s.csv")
    for arguments in ([], ["--json"]):
        console = io.TextIOWrapper(io.BytesIO(), "ascii")
        monkeypatch.setattr(sys, "stdout", console)
        assert fit.run(name, *arguments)[0] == 0
        printed = console.buffer.getvalue()
        assert b"\\u836f" in printed
        assert b"\x1b" not in printed
    assert json.loads(printed) == direct(study)


@pytest.mark.skipif(
    os.name != "posix", reason="Windows reports a closed pipe otherwise"
)
def test_a_closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as closed:
        command = [sys.executable, "-m", "ecborrow", "--help"]
        done = subprocess.run(command, stdout=closed, stderr=subprocess.PIPE, cwd=ROOT)
    assert (done.returncode, done.stderr) == (141, b"")


def test_the_manual(tmp_path, monkeypatch, capsys):
    page = (ROOT / "docs" / "command-line.md").read_text("utf-8")
    found = re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL)
    blocks = dict(reversed(found))  # the first of each language
    shutil.copytree(ROOT / "docs" / "example", tmp_path / "docs" / "example")
    monkeypatch.chdir(tmp_path)
    printed = []
    for program, *arguments in map(shlex.split, blocks["sh"].splitlines()):
        if program == "cd":
            monkeypatch.chdir(*arguments)
            continue
        assert (program, cli.main(arguments)) == ("ecborrow", 0)
        printed.append(capsys.readouterr())
    summary, document = printed
    example = tmp_path / "docs" / "example"
    assert blocks["toml"] == (example / "plan.toml").read_text()
    assert "shrinkage" in summary.out.lower()
    assert json.loads(document.out)["format"] == 1
    assert ecb.Plan.load("plan.toml").fingerprint in (
        example / "report.html"
    ).read_text("utf-8")
    assert not summary.err + document.err
