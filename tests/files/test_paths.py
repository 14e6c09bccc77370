"""Writing costs the user nothing, and an odd path or number gets our own error."""

import errno
import os

import pytest

import ecborrow as ecb
from ecborrow._cli.main import main
from tests.files.writers import plan, save, study

HUGE = "9" * 400


@pytest.fixture(scope="module")
def result():
    return plan("x").fit(study())


@pytest.mark.parametrize("name", ["x.odt", "x.PDF"])
def test_a_report_is_not_passed_off_as_another_format(result, tmp_path, name):
    with pytest.raises(ecb.EcborrowError, match=r"would not open.*\.html"):
        result.report(path := tmp_path / name)
    assert not path.exists()
    path.write_bytes(b"PK\x03\x04")
    with pytest.raises(ecb.EcborrowError, match="not HTML"):
        result.report(path)
    assert path.read_bytes() == b"PK\x03\x04"


def test_a_report_may_have_any_other_name(result, tmp_path):
    result.report(path := tmp_path / "report.v2")
    assert "<html" in path.read_text(encoding="utf-8")


def test_a_nul_in_a_path(result, tmp_path, study, capsys):
    for use in (plan().save, ecb.Plan.load, result.report, ecb.read_data):
        with pytest.raises(ecb.EcborrowError, match="Check the path"):
            use(tmp_path / "a\0b")
    plan().save(saved := tmp_path / "plan.toml")
    data = save(study, tmp_path / "s.csv")
    assert main(["fit", str(saved), str(data), "--report", "a\0b"]) == 2
    assert "Check the path" in capsys.readouterr().err


def test_a_folder_that_cannot_be_entered(result, tmp_path, monkeypatch):
    """Permissions do not bind root, so the system's refusal is imitated."""

    def guarded(call):
        def refusing(path, *others, **named):
            if f"locked{os.sep}" in str(path):
                raise PermissionError(errno.EACCES, "Permission denied")
            return call(path, *others, **named)

        return refusing

    (folder := tmp_path / "locked").mkdir()
    for name in ("os.stat", "os.lstat", "os.unlink", "io.open", "builtins.open"):
        module, function = name.split(".")
        monkeypatch.setattr(name, guarded(getattr(__import__(module), function)))
    for use in (plan().save, ecb.Plan.load, result.report, ecb.read_data):
        with pytest.raises(ecb.EcborrowError, match="Permission denied"):
            use(folder / "file")


@pytest.mark.parametrize(
    "line",
    [f"control = {HUGE}", f"covariate_shift = {{ratio = {HUGE}}}", f"trial = 0x{HUGE}"],
    ids=["label", "known", "hexadecimal"],
)
def test_a_huge_number_in_a_plan_file(tmp_path, line):
    path = tmp_path / "plan.toml"
    path.write_text(f'format = 1\noutcome = "y ~ x"\ntreatment = "arm"\n{line}\n')
    with pytest.raises(ecb.EcborrowError, match="number too large"):
        ecb.Plan.load(path)


def test_a_huge_number_in_python(study):
    with pytest.raises(ecb.EcborrowError, match="number too large"):
        ecb.Known(ratio=int(HUGE))
    for huge in (plan(control=int(HUGE)), plan(f"I(x * {HUGE})")):
        with pytest.raises(ecb.EcborrowError, match="9999"):
            huge.fit(study)
