"""The record of wall.toml: the paper's wall and pulse, read by ordinary instruments."""

from fe_thermo.io.case.examples import paper


def record_text() -> str:
    """With 0.5 ns and 0.1 K of noise, and a thermocouple that reads 0.4 K high."""
    return paper.record_text(echo_noise=5e-10, thermocouple_noise=0.1, offset=0.4, seed=1)
