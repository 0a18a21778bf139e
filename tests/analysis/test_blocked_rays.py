import numpy as np

from benchmarks.accuracy_shots import RECEIVERS, scene_of
from tanklab.analysis import Locator
from tanklab.analysis.quality.blocked_rays import RayState, ray_states
from tanklab.analysis.ray_fit import RayFit
from tanklab.sim import Cylinder, Tank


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
