"""What the demos share: their command line and their way of reporting."""

import argparse
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

MESHES = Path(__file__).resolve().parents[1] / "meshes"


def command_line(description, default=None):
    """A parser with --out: by default the folder given, or else out/ and the demo's name."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    default = Path(default) if default else Path("out", Path(sys.argv[0]).stem)
    parser.add_argument("--out", type=Path, default=default, metavar="DIR", help=f"default: {default}")
    return parser


def output_folder(description, default=None):
    """The folder named by --out."""
    return command_line(description, default).parse_args().out


def say(text):
    """Print from the first rank."""
    if MPI.COMM_WORLD.rank == 0:
        print(text, flush=True)


def relative_error(found, true):
    """The root mean square of the error over that of the truth."""
    return np.linalg.norm(found - true) / np.linalg.norm(true)
