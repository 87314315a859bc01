"""Follow the manual, and renew its pictures and its generated pages: `make pictures`."""

import sys
import tempfile
from pathlib import Path

from PIL import Image

from docs.tools import faults, pages, reference

_WIDTH, _COLOURS = 1100, 96


def main(folder: Path) -> None:
    for page in (*pages.TUTORIALS, *pages.OTHER_PAGES):
        print(page.name, flush=True)
        pages.follow(page, folder)
        for picture, source in pages.pictures(page).items():
            save_small(Image.open(folder / source), picture)
    runs = reference.runs_in(folder)
    (pages.DOCS / "reference/products.md").write_text(reference.products_page(runs), "utf-8")
    (pages.DOCS / "reference/checks.md").write_text(reference.checks_page(runs), "utf-8")
    for name, picture in faults.pictures(folder):
        save_small(picture, pages.DOCS / "pictures" / f"{name}.png")


def save_small(picture: Image.Image, path: Path) -> None:
    picture = picture.convert("RGB")
    picture.thumbnail((_WIDTH, 2 * _WIDTH), Image.Resampling.LANCZOS)
    picture.quantize(_COLOURS, Image.Quantize.FASTOCTREE).save(path, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1] if sys.argv[1:] else scratch))
