"""Fixtures for the whole suite."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest

from fe_thermo.cli.main import main

# Starting MPI in this process may set these, and a child that inherited them would try to join its job.
MPI_JOB_VARIABLES = ("PMI_", "PMIX_", "OMPI_COMM_", "OMPI_MCA_ess", "OMPI_MCA_orte", "OMPI_MCA_pmix", "HYDI_")


@pytest.fixture(autouse=True)
def approx_that_can_fail(monkeypatch):
    """Take away `approx`'s absolute tolerance of 1e-12 where a test does not ask for it.

    Echo times, their squares and thicknesses are so small in SI that it would let any of them pass. A value that is
    expected to be zero keeps it.
    """
    approx = pytest.approx

    def strict(expected, rel=None, abs=None, nan_ok=False):
        values = np.ravel(list(expected.values()) if isinstance(expected, dict) else expected)
        if abs is None and values.dtype.kind == "f" and values.any():
            rel, abs = rel or 1e-6, min(1e-12, 1e-12 * np.nanmax(np.abs(values)))
        return approx(expected, rel, abs, nan_ok)

    monkeypatch.setattr(pytest, "approx", strict)


@pytest.fixture(scope="session")
def mpirun():
    """`mpirun(ranks, *args, cwd=None, timeout=300)` runs `python *args` on that many ranks.

    It returns the CompletedProcess, with text output, whatever the status. A run that hangs fails the test.
    """
    launcher = shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")
    assert launcher, "mpirun is neither beside this Python nor on PATH"

    def run(ranks, *args, cwd=None, timeout=300):
        command = [launcher, "-n", str(ranks), sys.executable, *map(str, args)]
        environment = {name: value for name, value in os.environ.items() if not name.startswith(MPI_JOB_VARIABLES)}
        environment.setdefault("OMPI_MCA_rmaps_base_oversubscribe", "1")
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=cwd, env=environment, encoding="utf-8", **pipes) as process:
            try:
                stdout, stderr = process.communicate(timeout=timeout)
            except subprocess.TimeoutExpired:
                process.terminate()  # Unlike a kill, this lets the launcher end its ranks.
                stdout, stderr = process.communicate()
                pytest.fail(f"{' '.join(command)} still ran after {timeout} s\n{stdout}\n{stderr}")
        return subprocess.CompletedProcess(command, process.returncode, stdout, stderr)

    return run


@pytest.fixture
def example_lines(tmp_path, monkeypatch):
    """The header and the rows of the paper's example, in a working folder that holds its case."""
    monkeypatch.chdir(tmp_path)
    assert main(["init", ".", "--example", "paper"]) == 0
    text = (tmp_path / "record.csv").read_text(encoding="utf-8")
    return [line for line in text.splitlines(keepends=True) if not line.startswith("#")]
