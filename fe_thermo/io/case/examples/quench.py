"""The record of quench.toml, from explicit finite volumes on rings of a solid rod."""

import numpy as np

from fe_thermo.physics.arrays import Array

RADIUS, HEAT_CAPACITY, CONDUCTIVITY, START, OIL = 0.008, 7900 * 570, 22.0, 850.0, 50.0
RINGS, INTERVAL, SAMPLES, SUBSTEPS = 32, 0.1, 601, 40
UNDER_THE_SKIN = 28
"""The node 1 mm below the surface."""
NOISE = 0.3


def heat_transfer(surface: Array) -> Array:
    """In W/(m² K): a vapour film, boiling that peaks at 520 °C, and then convection."""
    return 350 + 3150 * np.exp(-(((surface - 520) / 120) ** 2))


def temperatures() -> Array:
    """A row for each sample, and a column for each node from the axis to the surface."""
    width = RADIUS / RINGS
    edges = np.clip((np.arange(RINGS + 2) - 0.5) * width, 0, RADIUS)
    warming = INTERVAL / SUBSTEPS / (HEAT_CAPACITY * np.diff(edges**2) / 2)
    conductances, inflow = CONDUCTIVITY * edges[1:-1] / width, np.zeros(RINGS + 2)
    nodes, rows = np.full(RINGS + 1, START), []
    for _ in range(SAMPLES):
        rows.append(nodes)
        for _ in range(SUBSTEPS):
            inflow[1:-1] = conductances * (nodes[1:] - nodes[:-1])
            inflow[-1] = RADIUS * heat_transfer(nodes[-1]) * (OIL - nodes[-1])
            nodes = nodes + warming * (inflow[1:] - inflow[:-1])
    return np.array(rows)


def record_text() -> str:
    """A minute at 10 Hz."""
    readings = np.random.default_rng(0).normal(temperatures()[:, [UNDER_THE_SKIN, 0]], NOISE)
    rows = (f"{sample * INTERVAL:.1f},{skin:.1f},{axis:.1f}\n" for sample, (skin, axis) in enumerate(readings))
    return "time [s],T_skin [degC],T_axis [degC]\n" + "".join(rows)
