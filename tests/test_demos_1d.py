"""The 1D demos check their own numbers. Here each runs alone and on two ranks, and must give the same."""

import json
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

DEMOS = Path(__file__).parents[1] / "demos"
RESULT = ["history.csv", "result.json", "summary.png"]


@pytest.fixture
def run_both_ways(mpirun, tmp_path, monkeypatch, capsys):
    def run(name, files):
        script, alone, shared = DEMOS / f"{name}.py", tmp_path / "alone", tmp_path / "shared"
        monkeypatch.setattr(sys, "argv", [str(script), "--out", str(alone)])
        runpy.run_path(str(script), run_name="__main__")
        printed = capsys.readouterr().out
        two = mpirun(2, script, "--out", shared)
        assert two.returncode == 0, two.stdout + two.stderr
        assert printed
        assert two.stdout == printed
        for file in files:
            assert (alone / file).stat().st_size and (shared / file).stat().st_size
            if file.endswith(".csv"):
                first, second = (np.genfromtxt(out / file, delimiter=",", skip_header=1) for out in (alone, shared))
                np.testing.assert_allclose(second, first, rtol=1e-8)
        return shared

    return run


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("forward", ["forward.png"]),
        ("paper_example", [f"{method}/{file}" for method in ("alternating", "gauss-newton") for file in RESULT]),
        ("hot_steel", RESULT),
        ("clad_pipe", RESULT),
        ("boiling_curve", RESULT),
        ("eroding_wall", [f"{sensors}/{file}" for sensors in ("one-wave", "two-waves") for file in RESULT]),
    ],
    ids=lambda value: value if isinstance(value, str) else "files",
)
def test_demo(name, files, run_both_ways):
    run_both_ways(name, files)


def test_all_sixteen_rows_match_the_paper(run_both_ways):
    folder = run_both_ways("paper_tables", ["table.csv", "flux.png"])
    table = np.genfromtxt(folder / "table.csv", delimiter=",", names=True)
    assert len(np.unique(table[["resolution_s", "initial_flux_W_m2", "initial_thickness_mm"]])) == len(table) == 16
    assert (abs(table["thickness_mm"] - 50) <= np.maximum(abs(table["paper_thickness_mm"] - 50), 1e-4)).all()
    assert (table["iterations"] <= table["paper_iterations"]).all()
    assert (table["flux_error"] <= np.where(table["resolution_s"] == 1e-9, 0.03, 0.01)).all()


def test_the_paper_s_example_runs_on_petsc_with_its_interval_shared(mpirun, tmp_path):
    """The demo holds both methods to the true thickness and flux."""
    run = mpirun(2, DEMOS / "paper_example.py", "--petsc", "--samples", 40, "--out", tmp_path)
    assert run.returncode == 0, run.stdout + run.stderr
    assert json.loads((tmp_path / "alternating" / "result.json").read_text())["ranks"] == 2
