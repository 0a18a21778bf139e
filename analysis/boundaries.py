"""What a boundary does to a ray: a real coefficient, or an elastic plate with air behind it."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tanklab.analysis.errors import AnalysisError

BOUNDARY_NAMES = ("low x wall", "high x wall", "low y wall", "high y wall", "surface", "bottom")
"""The order of the boundaries wherever there is one value for each."""

SURFACE, BOTTOM = 4, 5
WATER_DENSITY = 998.0  # kg/m3
MAX_SPEED_IN_GAS = 700.0  # m/s: air has about 340, and liquids over 900

MATERIALS = {
    "acrylic": (1190.0, 2730.0, 1400.0, 0.02),
    "polypropylene": (905.0, 2650.0, 1200.0, 0.05),
    "polyethylene": (955.0, 2400.0, 1000.0, 0.05),
    "polycarbonate": (1200.0, 2220.0, 930.0, 0.06),
    "polystyrene": (1050.0, 2350.0, 1150.0, 0.01),
    "pvc": (1390.0, 2370.0, 1080.0, 0.03),
    "glass": (2500.0, 5750.0, 3420.0, 0.002),
    "aluminium": (2700.0, 6350.0, 3100.0, 0.002),
    "steel": (7850.0, 5850.0, 3200.0, 0.002),
}
"""Density in kg/m3, longitudinal and shear speed in m/s, and loss factor. Plastics vary by 10% or more."""


@dataclass(frozen=True)
class Plate:
    """An elastic plate with air behind it. thickness: m. density: kg/m3. Speeds: m/s. loss: loss factor."""

    thickness: float
    density: float
    longitudinal_speed: float
    shear_speed: float
    loss: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, Real) or not 0 < float(value) < np.inf:
                raise AnalysisError(f"A plate's {name} must be a number above zero; got {value!r}.")
        if self.shear_speed >= self.longitudinal_speed:
            raise AnalysisError("A plate's shear_speed must be below its longitudinal_speed. Swap them.")

    @classmethod
    def of(cls, material: str, thickness: float) -> "Plate":
        """A plate of a named material, ``thickness`` metres thick."""
        if material not in MATERIALS:
            raise AnalysisError(f"Unknown material {material!r}; choose from {', '.join(MATERIALS)}.")
        return cls(thickness, *MATERIALS[material])

    @property
    def material(self) -> str:
        """The named material that is most like this one."""
        own = np.array([self.density, self.longitudinal_speed, self.shear_speed])
        return min(MATERIALS, key=lambda name: float(np.sum(np.log(own / MATERIALS[name][:3]) ** 2)))

    def __str__(self) -> str:
        return f"a plate like {self.material}, {1e3 * self.thickness:.3g} mm thick"


Boundary = float | Plate


def plate_reflection(
    constants: ArrayLike, cosines: ArrayLike, frequencies: ArrayLike, sound_speed: float
) -> NDArray[np.complex128]:
    """(..., A, F) plane-wave coefficients of (..., 5) plates, in the order of ``Plate``'s fields.

    cosines: (A,) of the angles of incidence. frequencies: (F,) Hz. The plate's input impedance combines
    those of its symmetric and antisymmetric motions; docs/theory/walls.md has the equations.
    """
    thickness, density, fast, slow, loss = np.moveaxis(np.asarray(constants, float), -1, 0)[..., None, None]
    cosine = np.clip(np.asarray(cosines, float), 1e-6, 1)[:, None]
    slowness = (1 - cosine**2) / sound_speed**2  # squared, along the plate
    fast, slow = fast * (1 + 0.5j * loss), slow * (1 + 0.5j * loss)
    cos_fast, cos_slow = np.sqrt(1 - slowness * fast**2), np.sqrt(1 - slowness * slow**2)
    a = density * fast / cos_fast * (1 - 2 * slowness * slow**2) ** 2
    b = 4 * density * slow**3 * cos_slow * slowness
    half_turn = np.pi * thickness * np.maximum(np.asarray(frequencies, float), 1e-3)
    p, q = _tan(half_turn, cos_fast / fast), _tan(half_turn, cos_slow / slow)
    # The symmetric impedance is -j (a / p + b / q), and the antisymmetric one j (a p + b q). Both terms below
    # are multiplied by p q, which spares two divisions.
    symmetric, antisymmetric = a * q + b * p, a * p + b * q
    plate = 2 * symmetric * antisymmetric
    water = 1j * WATER_DENSITY * sound_speed / cosine * (antisymmetric * p * q - symmetric)
    return (plate - water) / (plate + water)


def _tan(real: NDArray[np.float64], factor: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Of their product. NumPy's complex tangent takes several times as long as these real functions."""
    tan, tanh = np.tan(real * factor.real), np.tanh(real * factor.imag)
    scale = 1 / (1 + (tan * tanh) ** 2)
    result = np.empty(tan.shape, complex)
    result.real, result.imag = tan * (1 - tanh**2) * scale, tanh * (1 + tan**2) * scale
    return result


def reflection_of(
    boundary: Boundary, cosines: ArrayLike, frequencies: ArrayLike, sound_speed: float
) -> NDArray[np.complex128]:
    """(A, F) coefficients at (A,) cosines of incidence and (F,) Hz, with the sign of NumPy's FFT."""
    if isinstance(boundary, Plate):
        return plate_reflection(list(vars(boundary).values()), cosines, frequencies, sound_speed)
    return np.full((np.size(cosines), np.size(frequencies)), boundary, complex)


@dataclass(frozen=True)
class Reflection:
    """How each boundary reflects: a real pressure coefficient or, below the surface, a ``Plate``.

    ``walls`` is one, or four: low x, high x, low y, high y.
    """

    surface: float = -1.0
    bottom: Boundary = 0.85
    walls: Boundary | tuple[Boundary, Boundary, Boundary, Boundary] = -0.85

    def __post_init__(self) -> None:
        walls: Any = self.walls
        if np.shape(walls) not in ((), (4,)):
            raise AnalysisError("reflection.walls must be one number, or four: low x, high x, low y, high y.")
        if np.ndim(walls):
            object.__setattr__(self, "walls", tuple(w if isinstance(w, Plate) else float(w) for w in walls))
        if isinstance(self.surface, Plate):
            raise AnalysisError("reflection.surface must be a number: only walls and the bottom are plates.")
        if not all(isinstance(each, Plate) or abs(each) <= 1 for each in self.boundaries):
            raise AnalysisError(f"Reflection coefficients must lie between -1 and 1; got {self}.")

    @classmethod
    def usual(cls, sound_speed: float) -> "Reflection":
        """The default: a tank of water or, in air, a room whose boundaries are all hard."""
        return cls(0.85, 0.85, 0.85) if sound_speed < MAX_SPEED_IN_GAS else cls()

    @property
    def boundaries(self) -> tuple[Boundary, ...]:
        """All six, in the order of ``BOUNDARY_NAMES``."""
        walls = self.walls if isinstance(self.walls, tuple) else (self.walls,) * 4
        return (*walls, self.surface, self.bottom)

    @property
    def has_plates(self) -> bool:
        return any(isinstance(each, Plate) for each in self.boundaries)

    def by_boundary(self) -> NDArray[np.float64]:
        """(3, 2): the low and high boundary of x, y and depth. A plate has no one coefficient, so NaN."""
        return np.reshape([np.nan if isinstance(each, Plate) else each for each in self.boundaries], (3, 2))

    def without(self, boundary: int) -> "Reflection":
        """A copy in which one of the ``boundaries`` gives no echo."""
        kept: Any = [0.0 if index == boundary else each for index, each in enumerate(self.boundaries)]
        return replace(self, surface=kept[SURFACE], bottom=kept[BOTTOM], walls=tuple(kept[:4]))
