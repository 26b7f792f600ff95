"""`fe-thermo tof` on made-up files in the layouts that instruments write."""

import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from synthetic_echoes import trace, wall

from fe_thermo.cli.main import main
from fe_thermo.io.records.ascans import read_ascans
from fe_thermo.io.records.files import read_record
from fe_thermo.ultrasound.timing import time_echoes

TOFS = 9.8765e-6 + 70e-9 * np.arange(12)
TRACES = np.array([trace(wall(tof), np.random.default_rng(0), duration=25e-6) for tof in TOFS])
TIMES = np.arange(TRACES.shape[1]) / 100e6


def rows(form, times=TIMES, samples=TRACES[0]):
    return "".join(
        form.format(i=i, s=t, us=1e6 * t, v=v) + "\n" for i, (t, v) in enumerate(zip(times, samples, strict=True))
    )


def tektronix_beside():
    settings = ["Record Length,2500,", "Sample Interval,1e-8,", "Source,CH1,", "Horizontal Units,s,"]
    lines = rows("{s:.9f},{v:.5f},").splitlines()
    return "".join(f"{settings[i] if i < 4 else ',,'},{line}\n" for i, line in enumerate(lines))


LAYOUTS = {
    "plain": "time [us],signal\n" + rows("{us:.2f},{v:.5f}"),
    "keysight": "x-axis,1\nsecond,Volt\n" + rows("{s:+.5E},{v:+.5E}"),
    "rigol": "X,CH1,Start,Increment,\nSequence,Volt,0.000000e+00,1.000000e-08\n" + rows("{i},{v:.4e},"),
    "tektronix": "Model,MSO54\nHorizontal Units,s\nSample Interval,1e-08\n\nTIME,CH1\n" + rows("{s:.5e},{v:.5f}"),
    "tektronix beside": tektronix_beside(),
    "picoscope": "Time;Channel A\n(us);(V)\n\n" + rows("{us:.5f};{v:.5f}").replace(".", ","),
    "over range": "Time,Channel A\n(us),(V)\n\n"
    + rows("{us:.5f},{v:.5f}", samples=np.where(abs(TRACES[0]) > 0.8, np.inf, TRACES[0])).replace("inf", "∞"),
    "pretrigger": "time [s],signal\n" + rows("{s:.4e},{v:.5f}", TIMES - 3e-6, np.roll(TRACES[0], 300)),
}


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def check(*arguments, tofs=TOFS, times=None):
    assert main(["tof", *map(str, arguments), "--out", "out/tof.csv", "--no-plot"]) == 0
    record = read_record("out/tof.csv")
    np.testing.assert_allclose(record.readings("tof", "time"), tofs, rtol=0, atol=0.15e-9)
    if times is not None:
        np.testing.assert_allclose(record.times, times, atol=1e-6)


def refusal(capsys, *arguments):
    assert main(["tof", *map(str, arguments), "--out", "tof.csv"]) == 2
    return capsys.readouterr().err


@pytest.mark.parametrize("layout", LAYOUTS)
def test_oscilloscope_layouts(layout, tmp_path):
    (tmp_path / "scope.csv").write_text(LAYOUTS[layout], encoding="utf-8")
    check("scope.csv", tofs=TOFS[:1], times=[0])


@pytest.mark.parametrize("text", [rows("{v:.5f}"), "sample,signal\n" + rows("{i},{v:.5f}"), rows("{s:.3e},{v:.5f}")])
def test_tables_that_state_no_rate(text, tmp_path, capsys):
    (tmp_path / "scope.csv").write_text(text)
    assert "--sample-rate" in refusal(capsys, "scope.csv")
    check("scope.csv", "--sample-rate", "100MHz", tofs=TOFS[:1])


def test_files_are_taken_in_numerical_order(tmp_path):
    (tmp_path / "run").mkdir()
    for number, samples in enumerate(TRACES):
        (tmp_path / f"run/scope_{number}.csv").write_text("time [s],CH1\n" + rows("{s:.5e},{v:.5f}", samples=samples))
    check("run", "--interval", "250ms", times=0.25 * np.arange(12))
    check(*sorted((tmp_path / "run").iterdir()))
    check("run/scope_11.csv", "run/scope_2.csv", "run/scope_0.csv", tofs=TOFS[[11, 2, 0]])


def test_columns(capsys):
    np.savetxt("wide.csv", np.column_stack([TIMES, *TRACES[:3]]), delimiter=",", header="time_s,a,b,c", comments="")
    check("wide.csv", tofs=TOFS[:3])
    assert "no interval" in capsys.readouterr().err
    check("wide.csv", "--column", "B", tofs=TOFS[1:2])
    assert "--column" in refusal(capsys, "wide.csv", "wide.csv")
    assert "'a', 'b', 'c'" in refusal(capsys, "wide.csv", "--column", "d")
    assert "sampled at" in refusal(capsys, "wide.csv", "--column", "a", "--sample-rate", "60MHz")


@pytest.mark.parametrize("array", [TRACES, np.asfortranarray(TRACES), (5000 * TRACES).astype(">i2")])
def test_arrays(array):
    np.save("traces.npy", array)
    check("traces.npy", "--sample-rate", "100MS/s", "--interval", "0.1", "--gate", "8us", "24us")


@pytest.mark.parametrize("layout", ["channels", "groups", "segments"])
def test_tdms(layout):
    with TdmsWriter("traces.tdms") as writer:
        for i, samples in enumerate(TRACES):
            start = np.datetime64("2024-05-01T12:00:00", "us") + np.timedelta64(500 * i, "ms")
            group, name = f"shot {i * (layout == 'groups')}", f"probe {i * (layout == 'channels')}"
            writer.write_segment([ChannelObject(group, name, samples, {"wf_increment": 1e-8, "wf_start_time": start})])
    check("traces.tdms", times=np.arange(12) * (1 if layout == "segments" else 0.5))


def test_tdms_with_two_series_needs_a_choice(capsys):
    with TdmsWriter("traces.tdms") as writer:
        for samples in TRACES:
            writer.write_segment([ChannelObject("run", "sync", 0 * samples), ChannelObject("run", "probe", samples)])
    assert "--column" in refusal(capsys, "traces.tdms", "--sample-rate", "100MHz")
    check("traces.tdms", "--column", "probe", "--sample-rate", "100MHz")


def test_a_long_series_is_not_held_in_memory():
    np.save("long.npy", np.repeat(TRACES, 200, axis=0))
    tracemalloc.start()
    result = time_echoes(read_ascans("long.npy", sample_rate=100e6), interval=1.0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.isfinite(result.tof).all()
    assert peak < 0.2 * 200 * TRACES.nbytes


def test_record_plot_and_missing_reading_without_dolfinx(tmp_path):
    np.save("traces.npy", [TRACES[0], np.zeros(TIMES.size), TRACES[2]])
    script = "import sys; sys.modules.update(dolfinx=None, petsc4py=None, mpi4py=None, ufl=None)\n"
    script += "from fe_thermo.cli.main import main; sys.exit(main())"
    arguments = "tof traces.npy --sample-rate 100MHz --interval 1 --out tof.csv"
    command = [sys.executable, "-c", script, *arguments.split()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    lines = (tmp_path / "tof.csv").read_text().splitlines()
    assert (lines[0], lines[2]) == ("time [s],tof [us],quality", "1,,")
    assert "Timed 2 of 3 traces" in done.stdout
    assert "trace 2" in done.stderr
    assert (tmp_path / "tof.png").read_bytes().startswith(b"\x89PNG")


def test_no_echo_at_all_still_gives_the_plot(tmp_path, capsys):
    np.save("noise.npy", np.random.default_rng(0).standard_normal(2000))
    assert main(["tof", "noise.npy", "--sample-rate", "100MHz", "--gate", "2us", "9us", "--out", "tof.csv"]) == 0
    assert "No trace has" in capsys.readouterr().err
    assert (tmp_path / "tof.csv").read_text().splitlines()[1] == "0,,"
    assert (tmp_path / "tof.png").exists()


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.array([{"a": 1}], dtype=object), "not a .npy array of numbers"),
        (np.zeros((2, 2, 100)), "one trace a row"),
        (np.zeros((500, 2)), "one trace a row"),
        (np.zeros(100, dtype=complex), "real numbers"),
    ],
)
def test_bad_arrays(array, message, capsys):
    np.save("bad.npy", array)
    assert message in refusal(capsys, "bad.npy", "--sample-rate", "100MHz")


def test_bad_files_and_options(tmp_path, capsys):
    np.save("traces.npy", TRACES)
    (tmp_path / "cut.npy").write_bytes((tmp_path / "traces.npy").read_bytes()[:1000])
    (tmp_path / "text.tdms").write_text("no TDMS file begins like this one does")
    (tmp_path / "gap.csv").write_text("time [s],v\n" + rows("{s:.5e},{v:.5f}", TIMES + 1e-6 * (TIMES > 1e-5)))
    (tmp_path / "empty").mkdir()
    assert "--sample-rate" in refusal(capsys, "traces.npy")
    assert "unit" in refusal(capsys, "traces.npy", "--sample-rate", "100")
    assert "cut.npy is not" in refusal(capsys, "cut.npy", "--sample-rate", "100MHz")
    assert "not a readable TDMS" in refusal(capsys, "text.tdms")
    assert "not evenly spaced" in refusal(capsys, "gap.csv")
    assert "no files" in refusal(capsys, "empty")
    assert "does not exist" in refusal(capsys, "absent.csv")
    assert not (tmp_path / "tof.csv").exists()
    (tmp_path / "tof.csv").write_text(LAYOUTS["plain"])
    assert "is an input" in refusal(capsys, "tof.csv")
