"""The report in a real browser, alone in a folder as if it had come by e-mail."""

import json
import os
import shutil
import subprocess

import pytest
from lxml import html

# The report runs no script, so a page around it does the measuring.
MEASURE = """<!DOCTYPE html><meta charset="utf-8">
<iframe src="report.html" width="1200"></iframe><iframe src="report.html" width="360"></iframe>
<pre id="found"></pre>
<script>
onload = () => found.textContent = JSON.stringify([frames[0], frames[1]].map(frame => {
  const page = frame.document, banner = page.querySelector(".banner").getBoundingClientRect();
  return {
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.images].map(image => image.naturalWidth),
    banner: [banner.top, banner.height],
    markup: page.querySelectorAll("#typed").length,
    text: page.body.innerText,
  };
}));
</script>"""


@pytest.fixture(scope="module")
def views(make_report, tmp_path_factory):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("chromium is not on the PATH")
    folder = tmp_path_factory.mktemp("browser")
    shutil.copy(make_report("dfms", "sam"), folder)
    (folder / "measure.html").write_text(MEASURE)
    command = [
        *(browser, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run"),
        *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={folder / 'profile'}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
        *("--allow-file-access-from-files", "--dump-dom", (folder / "measure.html").as_uri()),
    ]
    done = subprocess.run(command, capture_output=True, timeout=120, check=True)
    wide, narrow = json.loads(html.fromstring(done.stdout).get_element_by_id("found").text)
    return {"wide": wide, "narrow": narrow}


@pytest.mark.parametrize("screen", ["wide", "narrow"])
def test_the_page_fits_the_screen_and_shows_its_figures(views, screen):
    view = views[screen]
    assert view["overflow"] == 0
    assert view["images"] == pytest.approx([174 / 25.4 * 200] * 2, abs=2)
    top, height = view["banner"]
    assert top < 50 < top + height
    assert view["markup"] == 0
    assert "0.331 ± 0.020" in view["text"]
