"""Fields and refusals on two ranks, and the demo of two-way coupling."""

from pathlib import Path

DEMO = Path(__file__).parents[2] / "demos" / "two_way_coupling.py"


def test_two_ranks_conserve_heat_and_refuse_together(mpirun):
    done = mpirun(2, "-m", "mpi4py", Path(__file__).with_name("coupling_on_ranks.py"), timeout=200)
    assert done.returncode == 0 and done.stdout.count("checked") == 2, done.stderr


def test_the_two_way_demo_conserves_heat_and_follows_one_mesh(mpirun, tmp_path):
    done = mpirun(2, "-m", "mpi4py", DEMO, "--out", tmp_path)
    assert done.returncode == 0, done.stdout + done.stderr
    assert (tmp_path / "coupling.png").exists()
