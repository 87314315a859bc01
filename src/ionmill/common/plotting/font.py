"""Matplotlib's own typeface, cut down to the letters that figures use.

Each PDF parses the whole of a font to embed it, which took a third of a figure's time.
"""

import os
import tempfile
from functools import cache
from pathlib import Path

import matplotlib
from matplotlib.font_manager import fontManager
from platformdirs import user_cache_path

_FAMILY = "DejaVu Sans Plain"
_FACES = ("DejaVuSans.ttf", "DejaVuSans-Bold.ttf")
_LAYOUT_TABLES = ["GDEF", "GPOS", "GSUB", "MATH", "FFTM"]
# Latin, Greek, and punctuation to mathematical operators.
_LETTERS = [*range(0x20, 0x180), *range(0x370, 0x400), *range(0x2000, 0x2300)]
# In a font's table of names: the family, and the typographic family.
_FAMILY_NAMES = (1, 16)


@cache
def font_families() -> list[str]:
    """Make the typeface known to Matplotlib. Other letters come from the whole one."""
    try:
        _register(user_cache_path("ionmill") / f"fonts-{matplotlib.__version__}")
    except (OSError, RuntimeError):
        # A cache that is read-only or damaged must not change the figures.
        _register(Path(tempfile.mkdtemp(prefix="ionmill-")))
    return [_FAMILY, "DejaVu Sans"]


def _register(folder: Path) -> None:
    for face in _FACES:
        if not (folder / face).exists():
            _write_plain(Path(matplotlib.get_data_path(), "fonts", "ttf", face), folder / face)
        fontManager.addfont(folder / face)


def _write_plain(source: Path, target: Path) -> None:
    from fontTools import subset

    options = subset.Options(legacy_kern=True, glyph_names=True, notdef_outline=True)
    options.drop_tables += _LAYOUT_TABLES
    subsetter = subset.Subsetter(options)
    subsetter.populate(unicodes=_LETTERS)
    target.parent.mkdir(parents=True, exist_ok=True)
    scratch = target.with_suffix(f".{os.getpid()}")
    with subset.load_font(source, options) as font:
        subsetter.subset(font)
        for record in font["name"].names:
            if record.nameID in _FAMILY_NAMES:
                record.string = _FAMILY
        font.save(scratch)
    scratch.replace(target)
