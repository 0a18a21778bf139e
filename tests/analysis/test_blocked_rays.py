import numpy as np
import pytest

from benchmarks.accuracy_shots import RECEIVERS, scene_of
from tanklab.analysis import Locator
from tanklab.analysis.methods.three_ray.likelihood import Likelihood
from tanklab.analysis.quality.blocked_rays import RayState, ray_states
from tanklab.analysis.ray_fit import RayFit
from tanklab.sim import Cylinder, Tank
from tests.analysis import tanks


def test_only_rays_through_the_cylinder_are_called_blocked():
    scene, heard = scene_of(Tank(), search=[[0.1, 0.2], [0.2, 0.28], [0.06, 0.06]]), np.ones((4, 3), bool)
    locator = Locator(scene)

    def states(tank, source):
        located = locator.locate(tank.record(source, RECEIVERS), 1e6)
        best = located.estimates[0]
        return ray_states(RayFit.of(best, scene, located.frequencies), scene, best.position, heard)

    sources = np.random.default_rng(0).uniform(*scene.search.T, (8, 3))
    in_the_open = {state for source in sources for row in states(Tank(), source) for state in row}
    assert RayState.BLOCKED not in in_the_open and {RayState.OPEN, RayState.MIXED} <= in_the_open
    behind = states(Tank(cylinder=Cylinder()), [0.17, 0.25, 0.06])  # on the line from receiver 2
    assert [row[0] for row in behind][1::2] == [RayState.BLOCKED, RayState.OPEN]


@pytest.mark.parametrize("depth", [0.06, 0.0])  # at the surface, two rays coincide
def test_numpy_stands_in_for_the_kernel_that_fits_the_rays(depth, monkeypatch):
    spectra, frequencies = np.fft.rfft(tanks.RECORDS)[:, 100:200], np.arange(100, 200) * 2e3
    likelihood, position = (
        Likelihood(spectra, frequencies, tanks.SCENE),
        np.array([[*tanks.SOURCE[:2], depth]]),
    )
    (compiled,) = likelihood.roughly(position)
    monkeypatch.setattr("tanklab.analysis.methods.three_ray.likelihood.left_to_numpy", lambda *_: True)
    (plain,) = likelihood.roughly(position)
    np.testing.assert_allclose(abs(compiled.gains), abs(plain.gains), rtol=1e-5)
    assert compiled.residual == pytest.approx(plain.residual)
