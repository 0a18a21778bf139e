"""What the estimators return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Drift:
    """How the water differed from the scene's, or the scan's. Zero where no change fitted clearly better.

    sound_speed: m/s faster. temperature: the degrees Celsius of warming that this implies.
    level: metres higher, so evaporation is negative; None if it is not followed.
    """

    sound_speed: float
    temperature: float
    level: float | None


@dataclass(frozen=True, eq=False)
class Estimate:
    """One located source.

    position: (3,) in metres. score: the method's objective there. sigma: (3,) standard deviations in
    metres, zero for a known coordinate. reliable: None where it was not judged; ``reasons`` say why it is
    False. blind: False if the transmitted waveform was used. gains: (L, 3) complex, for the direct,
    surface and bottom ray, and waveform: (N,) spectrum of unit norm; they share one arbitrary phase.
    drift: from the methods that follow it, where their model fits. level: decibels of received energy,
    relative to the shot's strongest source; None unless several sources were sought jointly.
    """

    position: NDArray[np.float64]
    method: str
    score: float
    sigma: NDArray[np.float64] | None = None
    reliable: bool | None = None
    reasons: tuple[str, ...] = ()
    blind: bool = True
    notes: tuple[str, ...] = ()
    gains: NDArray[np.complex128] | None = None
    waveform: NDArray[np.complex128] | None = None
    drift: Drift | None = None
    level: float | None = None


@dataclass(frozen=True, eq=False)
class Heatmap:
    """An objective on a grid. axes: x, y and z in metres, of length 1 where known. scores: (nx, ny, nz)."""

    axes: tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.float64]]
    scores: NDArray[np.floating]
    method: str

    def to_xarray(self) -> "xarray.DataArray":
        """The scores over x, y and z. A known coordinate is a label, not a dimension."""
        import xarray

        axes = {name: (name, axis, {"units": "m"}) for name, axis in zip("xyz", self.axes, strict=True)}
        return xarray.DataArray(self.scores, axes, tuple(axes), "score", {"method": self.method}).squeeze()

    def __repr__(self) -> str:
        return f"<Heatmap of {self.method}: {' x '.join(map(str, self.scores.shape))} points>"


@dataclass(frozen=True, eq=False)
class Located:
    """One shot's answer. estimates: best first. heatmap: the objective over the search region.

    Of sources that were found jointly the strongest is first, and the heatmap joins each one's own map.
    gates: (L, 2) seconds, the part of each record that was used; None if all. frequencies: (N,) Hz of the
    estimates' waveforms, if they have any. near: only the surroundings of a prediction were searched.
    explained: the share of the sound that the model explained when the whole region was last searched.
    """

    estimates: list[Estimate]
    heatmap: Heatmap
    gates: NDArray[np.float64] | None
    frequencies: NDArray[np.float64] | None = None
    near: bool = False
    explained: float | None = None
