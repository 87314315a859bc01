"""The report in a real browser, alone in a folder as if it had come by e-mail."""

import json
import os
import shutil
import subprocess

import pytest
from lxml import html

# The report runs only its own scripts, so a page around it does the measuring.
MEASURE = """<!DOCTYPE html><meta charset="utf-8">
<iframe src="report.html" width="1200" height="700"></iframe>
<iframe src="report.html" width="360"></iframe>
<pre id="found"></pre>
<script>
const pause = () => new Promise(done => setTimeout(done, 300));
async function measure(frame) {
  const page = frame.document, banner = page.querySelector(".banner").getBoundingClientRect();
  const view = {
    banner: [banner.top, banner.height],
    answersEnd: page.querySelector(".answers").getBoundingClientRect().bottom,
    text: page.body.innerText,
  };
  page.querySelectorAll("details").forEach(section => section.open = true);
  await pause();
  const plot = page.querySelector(".plot");
  const drawn = () => plot.data.map(trace => ({x: trace.x, y: trace.y, text: trace.text}));
  view.whole = drawn();
  await frame.Plotly.relayout(plot, {"xaxis.range": ["2015-08-17 20:30", "2015-08-17 20:50"]});
  await pause();
  view.zoomed = drawn();
  page.querySelector(".zoomable input").click();
  await pause();
  view.flagged = drawn();
  frame.Plotly.Fx.hover(plot, [{curveNumber: 1, pointNumber: 0}]);
  await pause();
  view.hover = plot.querySelector(".hoverlayer").textContent;
  view.legend = [...plot.querySelectorAll(".legendtext")].map(entry => entry.textContent);
  view.overflow = page.documentElement.scrollWidth - page.documentElement.clientWidth;
  view.images = [...page.images].map(image => image.naturalWidth);
  view.markup = page.querySelectorAll("#typed").length;
  return view;
}
onload = async () => {
  found.textContent = JSON.stringify([await measure(frames[0]), await measure(frames[1])]);
};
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
        "--virtual-time-budget=20000",
        *("--allow-file-access-from-files", "--dump-dom", (folder / "measure.html").as_uri()),
    ]
    # Times must stay in UTC wherever the reader is.
    far_away = os.environ | {"TZ": "Asia/Tokyo"}
    done = subprocess.run(command, capture_output=True, timeout=120, check=True, env=far_away)
    wide, narrow = json.loads(html.fromstring(done.stdout).get_element_by_id("found").text)
    return {"wide": wide, "narrow": narrow}


@pytest.mark.parametrize("screen", ["wide", "narrow"])
def test_the_page_fits_the_screen_and_shows_its_figures(views, screen):
    view = views[screen]
    assert view["overflow"] == 0
    assert view["images"] == pytest.approx([174 / 25.4 * 200] * 4, abs=2)
    top, height = view["banner"]
    assert top < 50 < top + height
    assert view["markup"] == 0
    assert "0.331 ± 0.020" in view["text"]


def test_the_answers_fit_the_first_screen(views):
    assert views["wide"]["answersEnd"] < 700


def test_a_long_series_keeps_its_spike_and_shows_every_record_when_zoomed(views):
    whole, zoomed = views["wide"]["whole"][0], views["wide"]["zoomed"][0]
    assert len(whole["y"]) <= 1500
    assert max(whole["y"]) == 12.5
    assert zoomed["x"] == [f"2015-08-17T20:{minute}:07" for minute in range(30, 50) if minute != 40]


def test_flagged_records_are_shown_on_request_and_read_by_hovering(views):
    view = views["wide"]
    assert view["flagged"][1]["y"] == [99]
    for part in ("2015-08-17 20:40:07 UTC", "99 s⁻¹", "flagged: saturated"):
        assert part in view["hover"]
    assert view["legend"] == ["row A", 'row </script><b id="typed">{{ 1 + 1 }}</b> & é']
