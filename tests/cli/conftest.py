import json
import warnings

import pytest

import ecborrow as ecb
from ecborrow._cli.main import main
from tests.files import writers as files


class Command:
    """`ecborrow fit` in a folder of its own. `stderr` is that of the last run.

    `json` moves the reader's own warnings, which a frame cannot earn, to `cautions`.
    """

    def __init__(self, folder, capsys):
        self.folder, self.capsys = folder, capsys

    def run(self, *arguments, plan=None):
        (plan or files.plan()).save(self.folder / "plan.toml")
        status = main(["fit", "plan.toml", *map(str, arguments)])
        stdout, self.stderr = self.capsys.readouterr()
        return status, stdout

    def json(self, *arguments, plan=None):
        status, stdout = self.run(*arguments, "--json", plan=plan)
        assert status == 0, self.stderr
        found = json.loads(stdout)
        self.cautions = [text for text in found["warnings"] if text in self.stderr]
        for text in self.cautions:
            found["warnings"].remove(text)
            found["notes"].remove(text)
        return found

    def refusal(self, *arguments, plan=None):
        assert self.run(*arguments, plan=plan) == (2, "")
        assert self.stderr.startswith("ecborrow: error: ")
        assert self.stderr.count("\n") == 1
        return self.stderr

    def save(self, frame, name, **options):
        return files.save(frame, self.folder / name, **options).name

    def split(self, data, names=("trial.csv", "registry.csv"), drop=("R",)):
        """The arguments that give the data as two files."""
        parts = (data[data["R"] == r].drop(columns=list(drop)) for r in (1, 0))
        trial, external = map(self.save, parts, names)
        return trial, "--external", external


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return Command(tmp_path, capsys)


@pytest.fixture(scope="module")
def direct():
    """The JSON of a frame that no file has held.

    While it is in use, sensitivity curves have two points, as each is a refit.
    """

    def document(data, plan=None, validation=None):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ecb.BorrowingWarning)
            return json.loads((plan or files.plan()).fit(data, validation).to_json())

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            "ecborrow._inference.drift.sensitivity.default_drifts",
            lambda *_: [-0.5, 0.5],
        )
        yield document


@pytest.fixture(scope="module")
def clean(direct):
    return direct(files.study())
