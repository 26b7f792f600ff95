"""`fe-thermo invert` with many cases, or with a folder of records."""

import csv
import gc
import json
import shutil
import weakref
from pathlib import Path

import pytest

from fe_thermo import SolverError
from fe_thermo.cli import batch
from fe_thermo.cli.jobs import list_jobs
from fe_thermo.cli.main import main

FOLDER = ["invert", "case.toml", "--record", "records", "--out", "out", "--no-plot"]
WALL = """
record = "record.csv"
initial_temperature = 26
[[layer]]
thickness = "45 mm"
density = 7800
specific_heat = 400
conductivity = 50
velocity.shear = { intercept = 3259.9, slope = -0.4521 }
"""
SENSORS = '[[echo]]\ncolumn = "tof{0}"\n{1}\n[[thermocouple]]\ncolumn = "T{0}"\n{1}\n'
SLAB = WALL + SENSORS.format("", "")
PLATE = WALL + '[geometry]\nshape = "plate"\nsize = ["200 mm"]\n'
PLATE += "".join(SENSORS.format(at, f'at = "{at} mm"') for at in (40, 100, 160))


def make_case(folder, text=SLAB, thickness=40):
    Path(folder).mkdir(exist_ok=True)
    truth = f"--flux 1e5 --thickness {thickness}mm --duration 200 --interval 5"
    noise = "--echo-noise 0.1ns --thermocouple-noise 0.05"
    Path(folder, "case.toml").write_text(text.replace('record = "record.csv"', ""))
    assert main(["simulate", f"{folder}/case.toml", *f"{truth} {noise}".split(), "--out", f"{folder}/record.csv"]) == 0
    Path(folder, "case.toml").write_text(text)


def table(out="out"):
    with Path(out, "results.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def statuses():
    return {row["job"]: row["status"] for row in table()}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def records():
    make_case(".")
    Path("records").mkdir()
    for name in "abc":
        shutil.copy("record.csv", f"records/{name}.csv")


@pytest.mark.parametrize(
    ("cases", "names"),
    [
        ("n/case.toml s/case.toml ./n/case.toml", "n s"),
        ("a/1/case.toml b/1/case.toml", "a-1 b-1"),
        ("x.toml y.toml deep/x.toml", "x y deep-x"),
        ("x.toml x.txt", "x.toml x.txt"),
        ("a-b/case.toml a/b/case.toml A-B/case.toml", "a-b a-b-2 A-B-3"),
        ("results.csv.toml ...toml", "results.csv-2 job"),
    ],
)
def test_each_job_has_a_name_of_its_own(cases, names):
    assert [job.name for job in list_jobs([*map(Path, cases.split())], [], Path("out"))] == names.split()


def test_a_folder_goes_on_past_a_bad_record_and_leaves_no_earlier_result_of_it(records, capsys):
    for stray in [".DS_Store", "~$a.xlsx", "README.txt", "photo.JPG"]:
        Path("records", stray).write_text("stray")
    assert main(FOLDER) == 0
    assert "README.txt, photo.JPG" in capsys.readouterr().err
    Path("records/b.csv").write_text("no numbers")
    Path("out/b/mine.txt").touch()
    assert main(FOLDER) == 2
    a, b, c = table()
    assert (a["status"], b["status"], c["status"]) == ("converged", "refused", "converged")
    assert "b.csv" in b["message"] and b["message"] in capsys.readouterr().err and not b["thickness_m"]
    assert [path.name for path in Path("out/b").iterdir()] == ["mine.txt"]
    (summary,) = json.loads(Path("out/c/result.json").read_bytes())["summary"]
    numbers = {name: value for name, value in summary.items() if isinstance(value, float)}
    assert {name: float(c[name]) for name in numbers} == pytest.approx(numbers, rel=1e-10)
    assert float(c["thickness_m"]) == pytest.approx(0.04, abs=2e-6)


@pytest.mark.parametrize(
    ("error", "status", "expected"),
    [
        (KeyboardInterrupt(), 130, ["converged", "not finished", "not finished"]),
        (SolverError("why"), 3, ["converged", "failed", "converged"]),
        (ZeroDivisionError(), 1, ["converged", "failed", "converged"]),
    ],
)
def test_a_job_that_is_cut_short_leaves_no_result_and_loses_no_other(records, monkeypatch, error, status, expected):
    write, meshes = batch.write_result, []

    def write_and_fail(result, folder, **keywords):
        assert not any(mesh() for mesh in meshes), "an earlier job's communicators are still held"
        meshes.append(weakref.ref(result.solution._trajectory.model.reference.mesh))
        write(result, folder, **keywords)
        if folder.name == "b":
            raise type(error)(*error.args)

    monkeypatch.setattr(batch, "write_result", write_and_fail)
    gc.disable()
    try:
        assert main(FOLDER) == status
    finally:
        gc.enable()
    assert list(statuses().values()) == expected
    assert not list(Path("out/b").iterdir())


def test_no_job_writes_over_the_input_of_another(records):
    Path("out/one").mkdir(parents=True)
    shutil.copy("record.csv", "out/one/history.csv")
    Path("out/one/result.json").write_text("{}")
    Path("one.toml").write_text(SLAB)
    Path("two.toml").write_text(SLAB.replace("record.csv", "out/one/history.csv"))
    assert main(["invert", "one.toml", "two.toml", "--out", "out", "--no-plot"]) == 2
    assert statuses() == {"one": "refused", "two": "converged"}
    assert Path("out/one/history.csv").read_bytes() == Path("record.csv").read_bytes()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("case.toml --record records --out records", "folder of the records"),
        ("case.toml --record records --record record.csv --out out", "no other --record"),
        ("case.toml --record empty --out out", "holds no records"),
        ("absent.toml --record records --out out", "cannot read the case file"),
        ("case.toml absent.toml --out .", "not a table of results"),
    ],
)
def test_what_would_spoil_every_job_is_refused_before_any(records, capsys, line, words):
    Path("empty").mkdir()
    shutil.copy("record.csv", "results.csv")
    assert main(["invert", *line.split()]) == 2
    assert words in capsys.readouterr().err
    assert not list(Path().rglob("result.json"))


def test_two_ranks_write_the_same_table_as_one(mpirun):
    make_case("slab", thickness=42)
    make_case("plate", PLATE)
    line = ["invert", "slab/case.toml", "absent/case.toml", "plate/case.toml", "--no-plot", "--out"]
    assert main([*line, "out"]) == 2
    run = mpirun(2, "-m", "fe_thermo", *line, "two")
    assert (run.returncode, run.stdout.count("3 jobs: 2 converged, 1 refused")) == (2, 1), run.stderr
    assert [f"{row['job']} {row['probe']}".strip() for row in table()] == [
        *("slab", "absent", "plate tof40", "plate tof100", "plate tof160")
    ]
    assert table("two") == table()
    assert Path("two/plate/fields.xdmf").exists()


ONE_LONG_TASK = """
import time
from pathlib import Path
from mpi4py import MPI
from fe_thermo.cli.sharing import share

def wait_for(pattern, count):
    while len(list(Path().glob(pattern))) < count:
        time.sleep(0.01)

def work(task):
    if MPI.COMM_WORLD.rank == slow:
        Path(f"begun-{slow}").touch()
        wait_for(f"done-{slow}-*", 8)
    else:
        wait_for(f"begun-{slow}", 1)
        Path(f"done-{slow}-{task}").touch()
    return MPI.COMM_WORLD.rank

for slow in 0, 1:
    share(MPI.COMM_WORLD, range(9), work, lambda task, rank: print(slow, rank))
"""


def test_while_either_rank_is_busy_the_other_takes_all_the_remaining_tasks(mpirun):
    run = mpirun(2, "-c", ONE_LONG_TASK, timeout=60)
    assert sorted(run.stdout.splitlines()) == ["0 0", *["0 1"] * 8, *["1 0"] * 8, "1 1"], run.stderr
