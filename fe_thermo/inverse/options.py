"""What to estimate, and how."""

import math
from dataclasses import dataclass
from typing import Literal

from fe_thermo.errors import InputError
from fe_thermo.physics.checks import require_choice, require_positive


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """The unknowns and the method that finds them.

    Attributes:
        thickness: Whether the first layer's thickness is an unknown constant, known, or changes during the record.
        flux: "stepwise" keeps jumps sharp.
        method: "alternating" is the conjugate-gradient method of Deng et al.; it gives no error bars.
        initial_flux: The starting guess in W/m².
        max_iterations: The cap on iterations. Left out, each method has its own.
        tolerance: Alternating only: stop once J, in s³, is below this and the noise floor.
        alpha: Alternating only: the starting weight of the temperature misfit in s²/K².
        precondition: Alternating only: False selects plain Polak-Ribière-Polyak directions.
        refine: False keeps the uncertain inputs as stated, so that they only widen the error bars.
        minimum_thickness: In m. If the thickness changes, the results say when the first layer will be this thin.
    """

    thickness: Literal["constant", "known", "changing"] = "constant"
    flux: Literal["smooth", "stepwise"] = "smooth"
    method: Literal["gauss-newton", "alternating"] = "gauss-newton"
    initial_flux: float = 0.0
    max_iterations: int | None = None
    tolerance: float | None = None
    alpha: float | None = None
    precondition: bool = True
    refine: bool = True
    minimum_thickness: float | None = None

    def __post_init__(self) -> None:
        require_choice("thickness", self.thickness, ("constant", "known", "changing"))
        require_choice("flux", self.flux, ("smooth", "stepwise"))
        require_choice("method", self.method, ("gauss-newton", "alternating"))
        if not math.isfinite(self.initial_flux):
            raise InputError("initial_flux must be finite")
        for name in ("max_iterations", "tolerance", "alpha", "minimum_thickness"):
            require_positive(name, getattr(self, name))
