"""The examples that `fe-thermo init` writes. No record comes from the finite-element model."""

from importlib import import_module
from importlib.resources import files

EXAMPLES = {
    "wall": "a steel wall under a pulse of heat, with inputs that the record refines",
    "pipe": "a corroding pipe, and when it will reach its minimum thickness",
    "quench": "a quench probe and its boiling curve",
    "paper": "the wall of Deng et al., with exact inputs",
}


def case_text(name: str) -> str:
    """The commented case file."""
    return files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8")


def record_text(name: str) -> str:
    """The record, with seeded noise."""
    return import_module(f"{__name__}.{name}").record_text()
