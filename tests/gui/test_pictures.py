import numpy as np
import pytest
from PIL import Image

from tanklab.errors import InputError
from tanklab.figures.paper import COLUMN, STAMP, paper_figure
from tanklab.gui.dialogs.pictures import pictures_in_sight
from tanklab.gui.workers.pictures import Picture, write_picture


def slope():
    figure = paper_figure(1.0)
    figure.add_subplot().plot([0, 1])
    return figure


@pytest.mark.parametrize(
    ("name", "start"),
    [("sm.pdf", b"%PDF"), ("a.b.SVG", b"<?xml"), ("a.jpg", b"\xff\xd8")],
)
def test_a_figure_has_the_format_of_its_name(tmp_path, name, start):
    write_picture(Picture("Slope", slope, (), True), tmp_path / name, None)
    content = (tmp_path / name).read_bytes()
    assert content.startswith(start) and b"/Type3" not in content
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_figure_is_white_a_column_wide_and_stamped_only_if_simulated(tmp_path):
    for simulated in (False, True):
        write_picture(Picture("Slope", slope, (), simulated), tmp_path / "a.svg", None)
        assert (STAMP in (tmp_path / "a.svg").read_text()) == simulated
    write_picture(Picture("Slope", slope, (), True), tmp_path / "a.png", None)
    with Image.open(tmp_path / "a.png") as image:
        assert image.width == round(300 * COLUMN) and image.info["dpi"][0] == pytest.approx(300, abs=0.1)
        strip = np.asarray(image.convert("L"))[:45]
    assert strip[:, :500].min() == 255 and strip[:, 500:].min() < 150


@pytest.mark.parametrize("name", ["map.docx", "map"])
def test_an_unknown_format_is_refused_and_the_old_file_kept(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=r"End the name in \.pdf"):
        write_picture(Picture("Slope", slope, (), False), tmp_path / name, None)
    assert (tmp_path / name).read_text() == "mine"


def save(user, which, path):
    user.menu("Save picture")
    user.answer(which)
    user.pick(path)
    user.settle()


@pytest.mark.slow
def test_what_is_in_sight_is_saved_as_it_is_seen(user, stored_run, tmp_path):
    assert pictures_in_sight(user.window) == []
    user.open_run(stored_run.path)
    pane = user.pane("Map")
    view, best = pane.views[0], user.mapped().estimates[0].position
    pane.colours.decibels.click()
    pane.colours.low.setText("-2")
    view.plan.plot.vb.setRange(
        xRange=1e3 * best[0] + np.array([-10, 10]), yRange=1e3 * best[1] + np.array([-10, 10])
    )
    drawn = {each.name: each.draw(*each.arguments) for each in pictures_in_sight(user.window)}
    assert list(drawn) == ["Map", "Signals"]
    axes, bar = drawn["Map"].axes
    (image,) = axes.images
    assert (axes.get_xlabel(), bar.get_ylabel(), image.get_clim()) == ("x (mm)", "score / peak (dB)", (-2, 0))
    assert [axes.get_xlim(), axes.get_ylim()] == pytest.approx(np.array(view.plan.plot.vb.viewRange()))
    values, extent = image.get_array(), np.reshape(image.get_extent(), (2, 2))
    share = (np.array(np.unravel_index(values.argmax(), values.shape)) + 0.5) / values.shape
    assert extent[:, 0] + share[::-1] * np.ptp(extent, axis=1) == pytest.approx(1e3 * best[:2], abs=3)
    millivolts = drawn["Signals"].axes[1].lines[0].get_ydata()
    assert np.ptp(millivolts) == pytest.approx(
        1e3 * user.pane("Signals").scope.signals.curves[1].peak_to_peak()
    )

    save(user, "Map", tmp_path / "map.svg")
    assert STAMP in (tmp_path / "map.svg").read_text()
    save(user, "Whole window", tmp_path / "window.jpg")
    with Image.open(tmp_path / "window.jpg") as image:
        assert (image.format, image.width) == ("JPEG", user.window.width())
    save(user, "Whole window", tmp_path / "window.pdf")
    assert ".png" in user.error() and not (tmp_path / "window.pdf").exists()

    misses = user.pane("Misses")
    user.settle()
    picture = misses.picture()
    colours = picture.draw(*picture.arguments).axes[0].collections[-1].get_array()
    assert picture.simulated and list(colours) == pytest.approx(
        1e3 * user.window.model.statistics.miss[misses.shots]
    )
