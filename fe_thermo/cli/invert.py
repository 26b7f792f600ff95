"""`fe-thermo invert`: from a case file and its record to a folder of results."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

from fe_thermo.cli.main import SOLVER_FAILED
from fe_thermo.cli.progress import progress
from fe_thermo.errors import InputError
from fe_thermo.requirements import require_dolfinx


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", type=Path, metavar="CASE", help="the case file; `fe-thermo init` writes an example")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    parser.add_argument(
        "--record",
        type=Path,
        action="append",
        metavar="FILE",
        help="a record to use in place of the case's; repeat it for sensors in separate files",
    )
    parser.add_argument("--method", choices=("gauss-newton", "alternating"), help="in place of the case's method")
    parser.add_argument("--no-plot", action="store_true", help="do not draw summary.png")


def run(args: argparse.Namespace) -> int:
    from fe_thermo.cli.summary import describe_iteration, summarise
    from fe_thermo.io.case.reading import read_case
    from fe_thermo.io.results.writing import require_result_folder, write_result

    case = read_case(args.case)
    require_result_folder(args.out, (*case.inputs, *(args.record or ())))
    if args.record:
        case = replace(case, record_files=tuple(args.record))
    if args.method:
        case = replace(case, estimate=replace(case.estimate, method=args.method))
    record = case.read_record()

    require_dolfinx()
    from mpi4py import MPI

    from fe_thermo.inverse.inversion import invert

    with progress("Inverting") as report:
        try:
            result = invert(
                case.wall,
                case.sensors,
                record,
                case.estimate,
                case.uncertainty,
                numerics=case.numerics,
                progress=lambda step: report(step.number, describe_iteration(step)),
            )
        except InputError as error:
            raise InputError(f"{args.case}: {error}") from error
    write_result(result, args.out, case=case, plot=not args.no_plot, comm=MPI.COMM_WORLD)
    print(f"{summarise(result, case)}\n\nResults are in {args.out}", flush=True)
    if result.converged:
        return 0
    print(f"fe-thermo: {result.method} did not converge: the results are those of its last iteration", file=sys.stderr)
    return SOLVER_FAILED
