"""`fe-thermo simulate` against the example's series solution and the balance of heat."""

from pathlib import Path

import numpy as np
import pytest

from fe_thermo import read_case, read_record
from fe_thermo.cli.main import main
from fe_thermo.io.case.examples import paper

TIMES = ["--duration", "20", "--interval", "100ms"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["init", ".", "--example", "paper"])


def edit_case(old, new):
    case = Path("case.toml")
    case.write_text(case.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def simulate(*arguments):
    assert main(["simulate", "case.toml", "--out", "simulated.csv", *arguments]) == 0
    record = read_record("simulated.csv")
    return record.times, record.readings("tof", "time"), record.readings("T_back", "temperature")


def test_a_flux_file_gives_the_series_solution_at_its_own_times():
    knots = np.arange(0, 400.1, 0.5)
    rows = np.column_stack([knots, paper.flux(knots) / 1e3])
    np.savetxt("flux.csv", rows, delimiter=",", header="t [s],q [kW/m2]", comments="")
    times, echo, back = simulate("--flux", "flux.csv", "--thickness", "50mm")
    np.testing.assert_array_equal(times, knots)
    np.testing.assert_allclose(echo, paper.readings(knots)[0], atol=1e-11, rtol=0)
    np.testing.assert_allclose(back, paper.readings(knots)[1], atol=0.01)


def test_times_come_from_the_flags_or_else_the_record():
    assert len(simulate("--flux", "100kW/m2")[0]) == 501
    assert simulate("--flux", "1e5", "--duration", "10")[0].tolist() == list(range(11))
    assert simulate("--flux", "-1e5", "--duration", "0.3", "--interval", "100ms")[0].tolist() == [0, 0.1, 0.2, 0.3]


def test_a_pulse_between_two_samples_delivers_its_heat():
    Path("flux.csv").write_text("time_s,flux_W_m2,other\n0,0,1\n2,0,1\n3,1e6,1\n4,0,1\n1000,0,1\n")
    times, _, back = simulate("--flux", "flux.csv", "--interval", "10")
    assert len(times) == 101
    assert back[-1] - 26 == pytest.approx(1e6 / (7800 * 400 * 0.045), rel=1e-3)


def test_a_thickness_file_wears_the_wall():
    Path("wear.csv").write_text("time [s],thickness [mm]\n0,20\n20,19\n")
    times, echo, _ = simulate("--flux", "0", "--thickness", "wear.csv", *TIMES)
    np.testing.assert_allclose(echo, 2e-3 * (20 - times / 20) / (3259.9 - 0.4521 * 26), rtol=1e-9)


def test_noise_is_seeded_and_rounding_follows_it():
    _, echo, back = simulate("--flux", "1e5", *TIMES)
    noisy = ["--flux", "1e5", *TIMES, "--echo-noise", "2ns", "--thermocouple-noise", "0.5K", "--echo-resolution", "1ns"]
    _, first, warm = simulate(*noisy)
    assert (np.std(first - echo), np.std(warm - back)) == pytest.approx((2e-9, 0.5), rel=0.2)
    np.testing.assert_allclose(first * 1e9, np.round(first * 1e9), atol=1e-6, rtol=0)
    assert (simulate(*noisy)[1] == first).all()
    assert (simulate(*noisy, "--seed", "1")[1] != first).any()


def test_the_case_reads_what_it_simulated_with_its_units_and_ambient():
    edit_case('column = "T_back"', 'column = "T_back"\nunit = "degF"')
    edit_case("# [back_face]", '[back_face]\nheat_transfer = 1e4\nambient = { column = "air" }')
    edit_case('"record.csv"', '"simulated.csv"')
    Path("flux.csv").write_text("time [s],flux [W/m2],air [K]\n0,0,373.15\n3000,0,373.15\n")
    simulate("--flux", "flux.csv", "--interval", "10")
    record = read_case("case.toml").read_record()
    assert record.columns["T_back"][[0, -1]] == pytest.approx([78.8, 212], abs=0.01)
    assert record.readings("air", "temperature") == pytest.approx(100)


def test_two_ranks_write_the_same_record(mpirun):
    _, echo, _ = simulate("--flux", "1e5", *TIMES)
    run = mpirun(2, "-m", "fe_thermo", "simulate", "case.toml", "--flux", "1e5", *TIMES, "--out", "two.csv")
    assert (run.returncode, run.stdout.count("Wrote")) == (0, 1), run.stderr
    np.testing.assert_allclose(read_record("two.csv").readings("tof", "time"), echo, rtol=1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--flux", "1e5", "--out", "record.csv"], "is an input"),
        (["--flux", "absent.csv"], "there is no file 'absent.csv'"),
        (["--flux", "5mm"], "not a unit of flux"),
        (["--flux", "record.csv"], "has no column 'flux'"),
        (["--flux", "flux.csv", *TIMES], "runs from 0 to 10 s"),
        (["--flux", "1e5", "--duration", "600"], "lasts only 500 s"),
        (["--flux", "1e5", "--duration", "1h", "--interval", "1ns"], "1,000,000"),
        (["--flux", "1e5", "--interval", "-1"], "must be positive"),
        (["--flux", "1e5", "--thickness", "0"], "must be positive"),
        (["--flux", "1e5", "--seed", "-1"], "--seed"),
    ],
)
def test_bad_input(capsys, arguments, message):
    Path("flux.csv").write_text("time [s],flux [W/m2]\n0,0\n10,1e5\n")
    try:
        status = main(["simulate", "case.toml", "--out", "simulated.csv", *arguments])
    except SystemExit as refusal:
        status = refusal.code
    assert status == 2
    assert message in capsys.readouterr().err
    assert not Path("simulated.csv").exists()
