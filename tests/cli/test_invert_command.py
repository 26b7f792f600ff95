"""`fe-thermo init` and `invert`, from the command line to the files."""

import json
import shutil
import subprocess
import sys

import numpy as np
import pytest

from fe_thermo.cli.main import main
from fe_thermo.io.case.examples import case_text, paper

INVERT = ["invert", "case.toml", "--out", "out"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init", ".", "--example", "paper"]) == 0
    capsys.readouterr()
    return tmp_path


def edit(path, old, new):
    text = path.read_text(encoding="utf-8")
    assert old in text
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def read(out):
    return np.genfromtxt(out / "history.csv", delimiter=",", names=True), json.loads((out / "result.json").read_bytes())


def test_the_examples_series_holds_the_heat_that_went_in():
    _, back = paper.readings(np.array([50.0, 5000.0]))
    assert back == pytest.approx([26, 26 + 2e5 * 300 / 2 / (7800 * 400 * 0.05)])


def test_init_keeps_a_users_files(folder, capsys):
    assert main(["init", ".", "--example", "paper"]) == 0
    edit(folder / "case.toml", "45 mm", "40 mm")
    assert main(["init", ".", "--example", "paper"]) == 2
    assert "will not be overwritten" in capsys.readouterr().err
    assert "40 mm" in (folder / "case.toml").read_text(encoding="utf-8")


def test_the_example_inverts_as_it_stands(folder, capsys):
    assert main(INVERT) == 0
    history, report = read(folder / "out")
    assert (report["method"], report["converged"], report["warnings"]) == ("gauss-newton", True, [])
    assert abs(report["thickness_m"] - 0.05) < 4 * report["thickness_std_m"] < 2e-6
    assert np.sqrt(np.mean((history["flux_W_m2"] - paper.flux(history["time_s"])) ** 2)) < 0.01 * 2e5
    assert [fit["noise"] for fit in report["fits"]] == pytest.approx([1e-10, 0.05], rel=0.2)
    assert "dolfinx" in report["versions"]
    assert (folder / "out" / "summary.png").read_bytes().startswith(b"\x89PNG")
    assert "Peak flux" in capsys.readouterr().out


def test_two_ranks_write_and_say_the_same_once(folder, mpirun):
    assert main([*INVERT, "--no-plot"]) == 0
    run = mpirun(2, "-m", "fe_thermo", "invert", "case.toml", "--out", "two", cwd=folder)
    assert (run.returncode, run.stdout.count("Peak flux")) == (0, 1), run.stderr
    (one, _), (two, report) = read(folder / "out"), read(folder / "two")
    assert report["ranks"] == 2
    np.testing.assert_allclose(two["flux_W_m2"], one["flux_W_m2"], atol=1e-4 * 2e5)
    np.testing.assert_allclose(two["thickness_m"], one["thickness_m"], rtol=1e-7)


def test_a_simulated_plate_inverts_on_two_ranks_with_a_row_for_each_probe(folder, mpirun):
    wall = case_text("paper").split("[[echo]]")[0] + '[geometry]\nshape = "plate"\nsize = ["200 mm"]\n'
    sensors = '[[echo]]\ncolumn = "tof{0}"\nat = "{0} mm"\n[[thermocouple]]\ncolumn = "T{0}"\nat = "{0} mm"\n'
    (folder / "case.toml").write_text(wall + "".join(map(sensors.format, (40, 100, 160))), encoding="utf-8")
    (folder / "record.csv").unlink()
    truth = "--flux 1e5 --thickness 40mm --duration 200 --interval 5 --echo-noise 0.1ns --thermocouple-noise 0.05"
    assert main(["simulate", "case.toml", *truth.split(), "--out", "record.csv"]) == 0
    run = mpirun(2, "-m", "fe_thermo", *INVERT, cwd=folder)
    assert (run.returncode, run.stdout.count("tof160")) == (0, 1), run.stderr
    history, report = read(folder / "out")
    assert [entry["probe"] for entry in report["summary"]] == ["tof40", "tof100", "tof160"]
    assert len(history) == 3 * 41
    np.testing.assert_allclose(history["thickness_m"], 0.04, atol=2e-6)
    np.testing.assert_allclose(history["flux_W_m2"], 1e5, rtol=0.02)
    assert (folder / "out" / "summary.png").exists()


def test_flags_override_the_case_and_an_unconverged_result_is_still_written(folder, capsys):
    edit(folder / "case.toml", "# [estimate]", "[estimate]\nmax_iterations = 2")
    (folder / "record.csv").rename("other.csv")
    assert main([*INVERT, "--record", "other.csv", "--method", "alternating"]) == 3
    history, report = read(folder / "out")
    assert (report["method"], report["converged"], report["iterations"]) == ("alternating", False, 2)
    assert np.isnan(history["flux_std_W_m2"]).all()
    assert "did not converge" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("file", "old", "new", "words"),
    [
        ("case.toml", '"record.csv"', '"absent.csv"', ["absent.csv"]),
        ("case.toml", '"T_back"', '"T_bak"', ["case.toml", "record.csv", "'T_back'"]),
        ("case.toml", "density = 7800", "densty = 7800", ["case.toml", "'density'"]),
        ("case.toml", "density = 7800", "density = -7800", ["case.toml", "positive"]),
        ("record.csv", "\n7,", "\n3,", ["record.csv", "time"]),
        ("record.csv", "[us]", "[ms]", ["case.toml", "record.csv", "tof", "unit"]),
    ],
)
def test_bad_input_gets_one_message_and_no_result(folder, capsys, file, old, new, words):
    edit(folder / file, old, new)
    assert main(INVERT) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert [word for word in words if word not in message] == []
    assert not (folder / "out").exists()


def test_a_record_is_never_overwritten_and_the_refusal_comes_before_dolfinx_loads(folder):
    shutil.copy("record.csv", "history.csv")
    code = "import sys; from fe_thermo.cli.main import main; print(main(sys.argv[1:]), 'dolfinx' in sys.modules)"
    arguments = ["invert", "case.toml", "--record", "history.csv", "--out", "."]
    run = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert run.stdout.split() == ["2", "False"]
    assert "is an input" in run.stderr
    assert (folder / "history.csv").read_bytes() == (folder / "record.csv").read_bytes()
