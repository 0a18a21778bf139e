import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.accuracy_shots import RECEIVERS, scene_of
from tanklab import InputError, load_scene, save_scene
from tanklab.analysis import AnalysisError, Plate, Reflection, Scene
from tanklab.analysis.boundaries import MATERIALS, reflection_of
from tanklab.analysis.methods.tank.replicas import TankModel, tank_scores
from tanklab.analysis.propagation.image_sources import (
    NO_BOUNCE,
    Box,
    bounce_counts,
    cells_to_order,
    cells_within,
    modelled_arrivals,
)
from tanklab.sim import Tank
from tests.analysis.tanks import OPEN_WATER, SCENE, SOURCE

ACRYLIC = Plate.of("acrylic", 3e-3)
HEAD = "sound_speed = {speed}\ndepth = 0.15\nreceivers = [[0.05, 0.05, 0.06]]\n"


def scene_file(tmp_path, text, speed=1485):
    (tmp_path / "scene.toml").write_text(HEAD.format(speed=speed) + text)
    return load_scene(tmp_path / "scene.toml")


def test_images_give_the_simulators_arrivals():
    tank = Tank(x=(-0.1, 0.22), walls=(-0.9, 0.8, 0.7, -0.6), bottom=0.5)
    scene, paths = scene_of(tank), tank.arrivals(SOURCE, RECEIVERS[0], until=0.4e-3)
    box = Box.of(scene)
    cells = cells_within(box, 0.4e-3 * tank.sound_speed)
    lengths = np.linalg.norm(box.images(RECEIVERS[0], cells) - SOURCE, axis=1)
    strengths = np.prod(scene.reflection.by_boundary().ravel() ** bounce_counts(cells), axis=1)
    order = np.argsort(lengths)[: len(paths.delays)]
    np.testing.assert_allclose(lengths[order] / tank.sound_speed, paths.delays)
    np.testing.assert_allclose((strengths / lengths)[order], paths.amplitudes.real)
    assert modelled_arrivals(scene, SOURCE).shape == (4, 7)
    assert modelled_arrivals(OPEN_WATER, SOURCE).shape == (4, 3)


@given(st.integers(0, 10**6))
def test_a_traced_ray_meets_each_leaning_plane_and_ends_at_the_source(seed):
    random = np.random.default_rng(seed)
    box = Box(SCENE.water(), random.uniform(-0.07, 0.07, 4), random.uniform(-0.05, 0.05))
    receiver, source = random.uniform(*SCENE.water().T, (2, 3))
    cells = cells_to_order(4, walled=True)
    bounces = box.bounces(cells, receiver, source)
    assert ((bounces[..., None] == np.arange(6)).sum(axis=1) == bounce_counts(cells)).all()
    rays, at, left = box.trace(bounces, receiver, source), np.tile(receiver, (len(cells), 1)), 0.0
    for step, boundary in enumerate(bounces.T):
        gap = box.offsets[boundary] - np.sum(box.normals[boundary] * at, axis=1)
        leg = gap / np.where(boundary == NO_BOUNCE, 1, rays.cosines[:, step])
        at, left = at + leg[:, None] * rays.directions[:, step], left + leg
    ends = at + (rays.lengths - left)[:, None] * rays.directions[:, -1]
    np.testing.assert_allclose(ends, np.tile(source, (len(cells), 1)), atol=1e-9)


def test_lean_moves_the_top_of_a_wall_outward():
    shallow = SCENE.replace(receivers=[[0.2, 0.1, 0.015]])
    upright, leaning = (modelled_arrivals(shallow.replace(lean=a), [0.21, 0.1, 0.015]) for a in (0, 0.02))
    assert (leaning - upright)[0, 3:] * 1485 == pytest.approx([2 * 0.06 * 0.02] * 4, rel=0.1)


def test_an_acrylic_plate_has_the_worked_values():
    found = reflection_of(ACRYLIC, np.cos(np.radians([0, 40])), [200e3, 280e3, 400e3], 1485)
    worked = [[0.97 + 0.17j, 0.92 - 0.33j, -0.12 - 0.91j], [-0.58 - 0.23j, -0.43 + 0.66j, 0.78 + 0.33j]]
    assert found == pytest.approx(np.array(worked), abs=0.012)


@given(st.sampled_from(sorted(MATERIALS)), st.floats(1e-4, 0.03))
def test_a_plate_never_adds_energy_and_a_film_releases_the_pressure(material, thickness):
    cosines, frequencies = np.linspace(0, 1, 50), np.linspace(0, 1e6, 20)
    assert np.abs(reflection_of(Plate.of(material, thickness), cosines, frequencies, 1485)).max() <= 1 + 1e-9
    assert reflection_of(Plate.of(material, 1e-7), [0.5], [3e5], 1485) == pytest.approx(-1, abs=0.01)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(5, 100), st.booleans())
def test_the_kernel_for_leaning_plates_matches_the_definition(seed, bins, plates):
    random = np.random.default_rng(seed)
    walls = (ACRYLIC, ACRYLIC, -0.7, Plate.of("pvc", 2e-3))
    reflection = Reflection(-1, Plate.of("polyethylene", 5e-3), walls) if plates else Reflection()
    scene = SCENE.replace(reflection=reflection, lean=random.uniform(0, 0.07, 4), rotation=0.02)
    model = TankModel(scene, np.linspace(2e5, 4e5, bins), 200e-6)
    points = random.uniform(*scene.water().T, (20, 3))
    spectra = model.replicas(points[:1])[0]
    exact = tank_scores(model, spectra, points)
    assert exact[0] == pytest.approx(1)
    np.testing.assert_allclose(model.scores(spectra, points), exact, atol=5e-3)


def test_a_scene_file_names_materials_and_keeps_measured_plates(tmp_path):
    scene = scene_file(
        tmp_path,
        '[walls]\nx = [0, 0.25]\ny = [0, 0.32]\nlean = "3 deg"\n[reflection]\n'
        'walls = { material = "acrylic", thickness = "3 mm" }\n'
        'bottom = { material = "glass", thickness = "6 mm", loss = 0.1 }\n',
    )
    assert scene.reflection.walls == ACRYLIC and scene.lean == pytest.approx([np.radians(3)] * 4)
    assert (scene.reflection.bottom.material, scene.reflection.bottom.loss) == ("glass", 0.1)
    save_scene(scene.replace(rotation=0.01), tmp_path / "again.toml")
    again = load_scene(tmp_path / "again.toml")
    assert (again.reflection, again.lean, again.rotation) == (scene.reflection, scene.lean, 0.01)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[reflection]\nbottom = { material = "wood", thickness = 0.003 }', r"bottom\.material.*acrylic"),
        ("[reflection]\nbottom = { thickness = 0.003 }", r"reflection\.bottom\.material: give one"),
        ('[reflection]\nbottom = { material = "pvc", thickness = 3 }', r"reflection\.bottom\.thickness"),
        ("[reflection]\nbottom = 2", r"reflection\.bottom: "),
        ("[walls]\nx = [0, 1]\ny = [0, 1]\nlean = 3", r"walls\.lean"),
    ],
)
def test_mistakes_in_walls_name_their_key(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        scene_file(tmp_path, text)


def test_the_surface_is_never_a_plate():
    with pytest.raises(AnalysisError, match="surface"):
        Reflection(surface=ACRYLIC)


def test_air_does_not_get_the_coefficients_of_water(tmp_path):
    assert Scene(RECEIVERS, 343, 2.5).reflection == Reflection(0.85, 0.85, 0.85)
    assert scene_file(tmp_path, "[reflection]\nbottom = 0.5", 343).reflection == Reflection(0.85, 0.5, 0.85)
    assert scene_file(tmp_path, "[reflection]\nbottom = 0.5").reflection == Reflection(-1, 0.5, -0.85)


@pytest.mark.parametrize("limits", [[[0.01, 0.25], [-0.1, 0.32], [0, 0.15]], [[0, 0], [0, 0], [0, 0.15]]])
def test_an_upright_boxs_images_are_those_of_its_mirrors(limits):
    box, points = Box(np.array(limits), np.zeros(4)), np.array([[0.05, 0.2, 0.03], [0.2, 0.0, 0.11]])
    cells = cells_within(box, 0.7)
    mirrored = box.mirrored(points[:, None], box.bounces(cells, box.middle, box.middle))
    np.testing.assert_allclose(box.images(points, cells), mirrored, atol=1e-12)
