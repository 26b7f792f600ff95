"""The case, record and result stored with each released format still open whole."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import fe_thermo as ft
from fe_thermo.cli.main import main

RELEASED = sorted(case.parent for case in Path(__file__).parent.glob("released/*/case.toml"))


def columns(path):
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return {name: np.array([row[name] for row in rows], str if name == "timestamp" else float) for name in rows[0]}


def key_paths(value, above=()):
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, above)}
    if isinstance(value, dict):
        return {path for key, item in value.items() for path in key_paths(item, (*above, key))}
    return {above}


@pytest.mark.parametrize("folder", RELEASED, ids=lambda folder: folder.name)
def test_a_stored_case_gives_its_stored_result(folder, tmp_path):
    assert main(["invert", str(folder / "case.toml"), "--out", str(tmp_path), "--no-plot"]) == 0
    old, new = (columns(place / "history.csv") for place in (folder, tmp_path))
    assert list(new)[: len(old)] == list(old)
    assert np.array_equal(new.get("timestamp"), old.get("timestamp"))
    assert (abs(new["flux_W_m2"] - old["flux_W_m2"]) < 2 * old["flux_std_W_m2"]).all()
    assert new["thickness_m"] == pytest.approx(old["thickness_m"], abs=1e-7)
    old, new = (json.loads((place / "result.json").read_text(encoding="utf-8")) for place in (folder, tmp_path))
    assert {path for path in key_paths(old) if path[0] != "versions"} <= key_paths(new)


@pytest.mark.parametrize("folder", RELEASED, ids=lambda folder: folder.name)
def test_a_stored_history_drives_a_simulation_back_to_its_record(folder, tmp_path):
    history, out = str(folder / "history.csv"), tmp_path / "again.csv"
    assert (
        main(["simulate", str(folder / "case.toml"), "--flux", history, "--thickness", history, "--out", str(out)]) == 0
    )
    stored, again = (ft.read_record(path).readings("tof", "time") for path in (folder / "record.csv", out))
    assert again == pytest.approx(stored, abs=4e-10, rel=0)
