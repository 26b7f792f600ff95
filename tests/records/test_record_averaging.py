"""`average`, on ramps whose true value at every time is known."""

import numpy as np
import pytest

from fe_thermo import InputError, Record, read_record, write_record

TIMES = np.arange(4000) / 100
NOISE = 0.05


def ramp(times):
    return 20 + 3 * times


@pytest.fixture
def noisy():
    return np.random.default_rng(0).normal(ramp(TIMES), NOISE)


@pytest.fixture
def read(tmp_path):
    def read(average="1 s", unit="degC", **columns):
        write_record(tmp_path / "log.csv", Record(TIMES, columns, dict.fromkeys(columns, unit)))
        return read_record(tmp_path / "log.csv", average=average)

    return read


def test_a_sound_column_gives_the_plain_means(read, noisy):
    record = read(T=noisy)
    np.testing.assert_allclose(record.times, np.arange(40) + 0.495)
    np.testing.assert_allclose(record.readings("T", "temperature"), noisy.reshape(40, 100).mean(axis=1))


def test_codes_gaps_spikes_and_jumps_leak_into_no_mean(read, noisy):
    noisy[100:140] = -9999
    noisy[300:335] = np.nan
    noisy[520:700] = 1372
    noisy[[810, 950, 951, 952]] += [40, 5, 5, 5]
    noisy[1230:1260] += 8
    noisy[2050:] += 10
    record = read(T=noisy)
    errors = record.readings("T", "temperature") - ramp(record.times) - 10 * (record.times > 20.5)
    assert np.flatnonzero(np.isnan(errors)).tolist() == [5, 6, 12, 20]
    assert np.nanmax(abs(errors)) < 0.6 * NOISE


def test_a_spike_is_seen_in_a_reading_that_never_wavers(read):
    np.testing.assert_allclose(read(T=np.where(TIMES == 2.5, 90.0, 20.0)).readings("T", "temperature"), 20)


def test_a_switched_heater_keeps_its_energy(read):
    flux = np.where(np.arange(4000) % 100 < 7, 1e4, np.random.default_rng(0).normal(0, 1, 4000))
    np.testing.assert_allclose(read(unit="W/m2", q=flux).readings("q", "flux"), 700, atol=1)


def test_a_slow_column_keeps_its_own_times(read, noisy):
    record = read(T=noisy, slow=np.where(np.arange(4000) % 200 == 10, ramp(TIMES), np.nan))
    slow = record.readings("slow", "temperature")
    np.testing.assert_allclose(slow[np.isfinite(slow)], ramp(np.arange(0.1, 40, 2)))
    assert np.nanmax(abs(slow - ramp(record.times))) < 1e-9
    assert np.isfinite(record.readings("T", "temperature")).sum() == 40


@pytest.mark.parametrize("average", [0, "1 min", "1 mm"])
def test_a_senseless_interval_is_refused(read, noisy, average):
    with pytest.raises(InputError, match="`average`"):
        read(average, T=noisy)
