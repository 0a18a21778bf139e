"""Replicas from the walls' image sources, and the wrong tanks that they are tested against."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tanklab.analysis._kernels.jit import KernelError
from tanklab.analysis.boundaries import MAX_SPEED_IN_GAS, Reflection
from tanklab.analysis.methods.tank.interface import ReplicaModel, ReplicaSource, Rows
from tanklab.analysis.methods.tank.replicas import TankModel, has_plain_walls, tank_scores
from tanklab.analysis.scene import Scene
from tanklab.analysis.validation import Complexes, Floats

# How far each wrong tank's sides and bottom stand back, in pulse lengths; no two paths shift alike.
_SETBACKS = np.array([[1.3, 2.1, 3.4, 1.7, 2.7], [2.9, 1.2, 1.6, 3.7, 2.2], [2.0, 3.3, 2.5, 1.1, 1.5]])
# Surface, bottom and walls: water in thin plastic or in glass and steel, and air in a box.
_USUAL_REFLECTIONS = [Reflection(-1.0, b, w) for b in (0.85, -0.85) for w in (-0.85, 0.85)] + [
    Reflection(0.85, 0.85, 0.85)
]


@dataclass(frozen=True, eq=False)
class _WallModel(TankModel):
    """Works without the compiler, and takes depths from a level ``drop`` metres above its scene's surface."""

    drop: float = 0.0

    def replicas(self, points: Floats) -> Complexes:
        return super().replicas(points - [0, 0, self.drop])

    def _lanes(self, points: Floats) -> NDArray[np.float32]:
        return super()._lanes(points - [0, 0, self.drop] if self.drop else points)

    def scores(self, spectra: Complexes, points: Floats) -> Floats:
        try:
            return super().scores(spectra, points)
        except KernelError:
            return tank_scores(self, spectra, points)

    def waveforms(self, spectra: Complexes, points: Floats) -> Complexes:
        try:
            return super().waveforms(spectra, points)
        except KernelError:
            return self.replicas(points).conj() * spectra


class WallReplicas(ReplicaSource):
    """drop: metres by which the surface has sunk below that of the scene."""

    cheap_early_echoes = True

    def __init__(self, scene: Scene, note: str = "", drop: float = 0.0) -> None:
        super().__init__(scene, note)
        self._drop = drop

    def model(self, rows: Rows, frequencies: Floats, max_excess_delay: float) -> ReplicaModel:
        scene = self.scene.replace(receivers=self.scene.receivers[rows])
        if self._drop:
            # Leaning walls are given at half depth, which sinks half as far.
            inward = np.tan(scene.lean).reshape(2, 2) * [1, -1] * self._drop / 2
            scene = scene.replace(
                receivers=scene.receivers - [0, 0, self._drop],
                depth=scene.depth - self._drop,
                walls=scene.water()[:2] + inward,
            )
        return _WallModel(scene, frequencies, max_excess_delay, self._drop)

    @property
    def calibrated(self) -> bool:
        """Lean and plates come from a calibration. Upright walls with real coefficients may be a ruler's."""
        return not has_plain_walls(self.scene)

    def map_share(self) -> float:
        """A ray costs six times as much where walls lean or are plates, and most rays come late."""
        return 1.0 if has_plain_walls(self.scene) else 0.8

    def max_level_change(self) -> float:
        """A room has no level, and the receivers must stay in the water."""
        scene = self.scene
        if scene.sound_speed < MAX_SPEED_IN_GAS:
            return 0.0
        sides = np.abs(scene.receivers[:, :2, None] - scene.water()[:2]).min()
        return float(min(scene.receivers[:, 2].min(), sides)) / 2

    def lowered(self, drop: float) -> ReplicaSource:
        return WallReplicas(self.scene, self.note, drop)

    def mismatched(self, distance: float) -> list[ReplicaSource]:
        """Larger tanks. The direct rays match in one of any size, so they are no evidence for this one."""
        scene, sides = self.scene, self.scene.water()[:2]
        return [
            WallReplicas(
                scene.replace(walls=sides + back[:4].reshape(2, 2) * [-1, 1], depth=scene.depth + back[4]),
                drop=self._drop,
            )
            for back in _SETBACKS * distance
        ]

    def perturbed(self) -> list[ReplicaSource]:
        """A misplaced wall drags the peak, which springs back when that wall is left out."""
        reflections = [self.scene.reflection.without(boundary) for boundary in (0, 1, 2, 3, 5)]
        return [WallReplicas(self.scene.replace(reflection=each), drop=self._drop) for each in reflections]

    def alternatives(self) -> list[ReplicaSource]:
        """The other usual signs of the coefficients."""
        own = self.scene.reflection
        if own.has_plates:  # they were measured or named, not guessed
            return []
        return [
            WallReplicas(
                self.scene.replace(reflection=signs),
                f"The echoes fit better with reflections of {signs.surface:g} (surface), {signs.bottom:g} "
                f"(bottom) and {signs.walls:g} (walls) than with the scene's, so those were used.",
            )
            for signs in [*_USUAL_REFLECTIONS, replace(own, walls=0.0)]
            if np.abs(signs.by_boundary() - own.by_boundary()).max() > 0.5
        ]
