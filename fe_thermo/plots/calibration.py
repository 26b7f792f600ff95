"""A picture of a fitted velocity law."""

from pathlib import Path

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from fe_thermo.plots.style import STYLE
from fe_thermo.ultrasound.calibration import Calibration


def plot_calibration(calibration: Calibration, path: Path) -> None:
    """Draw each specimen's velocities about the law, and the residuals of the echo times below."""
    temperatures, thickness = calibration.temperatures, calibration.thickness
    velocities = 2 * thickness / (calibration.tof - calibration.delay)
    span = np.linspace(temperatures.min(), temperatures.max(), 200)
    with rc_context(STYLE):
        figure = Figure(figsize=(7.5, 6), layout="constrained")
        law, residuals = figure.subplots(2, sharex=True, height_ratios=(2, 1))
        law.plot(span, calibration.velocity(span), color="0.3", label="fit")
        residuals.axhline(0, color="0.3")
        specimens = np.unique(thickness)
        for number, specimen in enumerate(specimens):
            own, mark = thickness == specimen, "ox+s"[number % 4]
            label = f"{1e3 * specimen:g} mm" if specimens.size <= 8 else None
            law.plot(temperatures[own], velocities[own], mark, fillstyle="none", label=label)
            residuals.plot(temperatures[own], 1e9 * calibration.residuals[own], mark, fillstyle="none")
        law.legend(loc="upper right")
        law.set_title("Velocity, m/s", loc="left")
        residuals.set_title("Echo time less the fit, ns", loc="left")
        residuals.set_xlabel("Temperature, °C")
        figure.savefig(path, format="png")
