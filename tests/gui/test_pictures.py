import numpy as np
import pytest
from PIL import Image

from tanklab.errors import InputError
from tanklab.figures.paper import COLUMN, STAMP, paper_figure
from tanklab.gui.workers.pictures import Picture, write_picture


def slope():
    figure = paper_figure(1.0)
    figure.add_subplot().plot([0, 1])
    return figure


@pytest.mark.parametrize(
    ("name", "start"),
    [("sm.pdf", b"%PDF"), ("a.b.SVG", b"<?xml"), ("a.eps", b"%!PS"), ("a.jpg", b"\xff\xd8")],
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


def test_the_window_is_saved_in_the_format_of_its_name_or_not_at_all(user, tmp_path):
    save(user, "Whole window", tmp_path / "window.jpg")
    with Image.open(tmp_path / "window.jpg") as image:
        assert (image.format, image.width) == ("JPEG", user.window.width())
    save(user, "Whole window", tmp_path / "window.pdf")
    assert ".png" in user.error() and not (tmp_path / "window.pdf").exists()
