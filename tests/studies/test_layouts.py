"""tanklab bound and tanklab place."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread
from scipy.spatial.distance import pdist

from tanklab import InputError, load_scene, map_bound, propose_receivers, save_scene
from tanklab.analysis import UnidentifiableError, crlb
from tanklab.design.placement import _boxes
from tests.analysis import three_rays

TANK = three_rays.TANK.replace(
    band=(200e3, 400e3), search=three_rays.TANK_PLANE, walls=[[0, 0.25], [0, 0.32]]
)
STACKED = TANK.replace(receivers=[[0.1, 0.05, z] for z in (0.03, 0.05, 0.08)])


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_scene(TANK, "tank.toml")
    return tmp_path


def test_each_cell_holds_the_bound_there():
    found = map_bound(TANK, snr_db=13, cells=3)
    for point, value in zip(found.points, found.values.ravel(), strict=True):
        gains = three_rays.spreading(TANK, point)
        noise = three_rays.noise_variance(gains, 13)
        bound = crlb(TANK, point, three_rays.TANK_BINS[:100], np.ones(100), gains, noise, known="z")
        assert value == pytest.approx(np.sqrt(np.trace(bound)), rel=1e-6)


def test_bound_from_the_command_line(cli, here):
    result = cli(
        "bound", "tank.toml", "--cells", 5, "--at", "125mm", "225mm", "60mm", "--values", "b.csv", "--json"
    )
    printed, cells = (
        json.loads(result.stdout),
        np.loadtxt("b.csv", delimiter=",", skiprows=1, encoding="utf-8-sig"),
    )
    assert printed["at"]["bound"] == pytest.approx(cells[12, 3]) and printed["worst"] == cells[:, 3].max()
    assert len(printed["at"]["semi_axes"]) == 2 and imread("bound.png").std() > 0.05


@pytest.mark.parametrize("search", [three_rays.TANK_BOX, [[0.1, 0.1], [0.2, 0.2], [0.0, 0.15]]])
def test_volumes_and_lines_are_drawn(tmp_path, search):
    found = map_bound(TANK.replace(search=search), cells=3, at=[0.1, 0.2, 0.07])
    assert found.unidentifiable == 0 and imread(found.save(tmp_path / "map.png")).std() > 0.05


def test_receivers_on_one_vertical_are_not_identifiable(cli, here):
    with pytest.raises(UnidentifiableError):
        map_bound(STACKED, cells=3)
    save_scene(STACKED, "stacked.toml")
    result = cli("bound", "stacked.toml", "--cells", 3)
    assert result.exit_code == 2 and "not identifiable" in result.stderr


def test_a_blind_line_and_a_mirror_image_are_warned_of():
    found = map_bound(TANK.replace(receivers=[[0.125, y, 0.06] for y in (0.03, 0.06, 0.1)]), cells=3)
    assert found.unidentifiable == pytest.approx(1 / 3) and np.isinf(found.values[1]).all()
    assert ["mirror image" in found.warnings[0], "33.3%" in found.warnings[1]] == [True, True]
    level = TANK.replace(receivers=TANK.receivers * [1, 1, 1.25], search=three_rays.TANK_BOX)
    assert "mid-depth" in map_bound(level, cells=2).warnings[0]
    assert not map_bound(TANK, cells=2).warnings


@pytest.mark.slow
def test_place_keeps_to_its_limits_and_lowers_the_bound(cli, here):
    regions = ["--region", "x=20mm:60mm,y=20mm:90mm", "--region", "x=0.19:0.23,y=20mm:90mm"]
    options = ["--keep", 2, "--spacing", "30mm", "--bins", 24, "--write", "new.toml", "--json"]
    printed = json.loads(cli("place", "tank.toml", *regions, *options).stdout)
    layout = load_scene("new.toml").receivers
    assert (
        layout.tolist() == printed["after"]["receivers"]
        and printed["after"]["rms"] < 0.9 * printed["before"]["rms"]
    )
    x, y, z = np.delete(layout, 1, axis=0).T
    assert np.all((np.abs(np.abs(x - 0.125) - 0.085) < 0.02 + 1e-9) & (y >= 0.02) & (y <= 0.09) & (z == 0.06))
    assert np.array_equal(layout[1], TANK.receivers[1]) and pdist(layout).min() >= 0.03
    assert imread("place.png").std() > 0.05


@pytest.mark.slow
def test_place_mends_a_layout_that_was_not_identifiable(tmp_path):
    proposal = propose_receivers(STACKED, {"x": [0.02, 0.23]}, bins=16)
    assert (proposal.before.unidentifiable, proposal.after.unidentifiable) == (1, 0)
    assert "not identifiable" in str(proposal) and proposal.save(tmp_path / "place.png").is_file()


@given(st.lists(st.integers(0, 150), min_size=6, max_size=6))
def test_every_way_to_write_a_region_means_the_same(millimetres):
    box = np.sort(np.reshape(millimetres, (3, 2)))
    text = ", ".join(f"{name} = {low} mm:{high}mm" for name, (low, high) in zip("xyz", box, strict=True))
    for region in (text, [text], box / 1e3, [box / 1e3], dict(zip("xyz", box / 1e3, strict=True))):
        np.testing.assert_allclose(_boxes(region, TANK), [box / 1e3])


@given(st.text("xyz=:,.m0123 -", max_size=14))
def test_any_text_is_a_region_or_a_clear_error(text):
    try:
        assert np.all(np.diff(_boxes(text, TANK)) >= 0)
    except InputError as error:
        assert "region" in str(error)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bound", "absent.toml"], "absent.toml"),
        (["bound", "tank.toml", "--out", "map.jpg"], "ends in .png"),
        (["bound", "tank.toml", "--snr", "nan"], "SNR must be"),
        (["bound", "tank.toml", "--cells", 2, "--at", 0.1, 0.2, 60], "outside the water"),
        (["place", "tank.toml"], "Say where receivers may go"),
        (["place", "tank.toml", "--region", "x=20:230"], "outside the water"),
        (["place", "tank.toml", "--region", "z=0.06", "--keep", 5], "receivers 1 to 4"),
        (["place", "tank.toml", "--region", "z=0.06", "--write", "tank.toml"], "left alone"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(cli, here, arguments, message):
    result = cli(*arguments)
    assert result.exit_code == 2 and message in result.stderr
    assert [path.name for path in here.iterdir()] == ["tank.toml"]


def test_a_scene_needs_a_band_and_a_region():
    for change, message in (({"band": None}, "--band"), ({"search": None}, "no region")):
        with pytest.raises(InputError, match=message):
            map_bound(TANK.replace(**change))
