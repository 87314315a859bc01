import matplotlib
import pytest
from PIL import Image

from ionmill.common.plotting import new_figure, plain, save_figure


def draw():
    figure = new_figure()
    axes = figure.subplots(subplot_kw={"title": plain(r"costs $\oops$")})
    axes.plot([1, 3, 2])
    return figure


def test_a_figure_is_a_column_wide_and_the_same_in_any_style(tmp_path, monkeypatch):
    paths = [tmp_path / "f.png", tmp_path / "f.pdf"]
    save_figure(draw, paths, synthetic=False)
    first = [path.read_bytes() for path in paths]
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "0")
    with matplotlib.rc_context({"axes.facecolor": "red", "font.size": 20}):
        save_figure(draw, paths, synthetic=False)
    assert [path.read_bytes() for path in paths] == first
    with Image.open(paths[0]) as image:
        assert image.width / image.info["dpi"][0] * 25.4 == pytest.approx(84, abs=0.2)


@pytest.mark.parametrize("synthetic", [True, False])
def test_only_synthetic_data_are_labelled(tmp_path, synthetic):
    save_figure(draw, [tmp_path / "f.svg"], synthetic=synthetic)
    assert ("SYNTHETIC DATA" in (tmp_path / "f.svg").read_text(encoding="utf-8")) == synthetic


def test_ticks_keep_their_powers_and_offsets_without_mathematics(tmp_path):
    drawn = []

    def draw_axes():
        limits = {"yscale": "log", "xlim": (-2e-9, 2e-9), "ylim": (1e-3, 1e-1)}
        drawn.append(new_figure().subplots(subplot_kw=limits))
        return drawn[0].figure

    save_figure(draw_axes, [tmp_path / "f.png"], synthetic=False)
    (axes,) = drawn
    assert {"10⁻³", "10⁻²", "10⁻¹"} <= {label.get_text() for label in axes.get_yticklabels()}
    assert "−2.0" in [label.get_text() for label in axes.get_xticklabels()]
    assert axes.xaxis.get_offset_text().get_text() == "×10⁻⁹"


def test_the_banner_keeps_its_room_in_every_file(tmp_path):
    drawn = []
    paths = [tmp_path / "f.pdf", tmp_path / "f.png"]
    save_figure(
        lambda: drawn.append(draw()) or drawn[0], paths, synthetic=True, failed_checks=["a"]
    )
    (figure,) = drawn
    lowest = min(text.get_window_extent().ymin for text in figure.texts)
    assert len(figure.texts) == 2
    assert figure.axes[0].get_tightbbox().ymax < lowest
