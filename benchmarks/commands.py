"""Whole commands, from the start of the interpreter to its exit, once the forms are compiled.

release.py has `--help`, and the paper's example by the default method.
"""

import subprocess
import tempfile
from functools import partial

from common import COMMAND, Figure, median_seconds, paper_record, write_case


def measure(quick):
    with tempfile.TemporaryDirectory() as folder:
        run = partial(subprocess.run, cwd=folder, check=True, capture_output=True)
        run([COMMAND, "init", "example"])
        paper = write_case(folder, paper_record(), guess=0.003)
        for name, arguments, most in [
            ("The example that `init` writes, with bands and plot", ["example/case.toml"], None),
            ("The paper's example by the alternating method, with plot", [paper, "--method", "alternating"], 3),
        ]:
            invert = partial(run, [COMMAND, "invert", *arguments, "--out", "out"])
            yield Figure(name, median_seconds(invert, 1 if quick else 5), "s", most=most)
