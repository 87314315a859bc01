"use strict";
// The zoomable plots. All points are in the page; only as many as the screen can show are drawn.

const COLOURS = ["#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000"];
const MAX_DRAWN = 1500;

function unpack(text, Kind) {
  const bytes = atob(text), buffer = new Uint8Array(bytes.length);
  for (let i = 0; i < bytes.length; i++) buffer[i] = bytes.charCodeAt(i);
  return new Kind(buffer.buffer);
}

// Plotly reads some HTML in labels.
function plain(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

function unpackLine(line, isTime) {
  const offsets = unpack(line.x, isTime ? Uint32Array : Float32Array);
  return {
    name: plain(line.name),
    x: Float64Array.from(offsets, offset => (line.origin + offset) * (isTime ? 1000 : 1)),
    y: unpack(line.y, Float32Array),
    qc: unpack(line.qc, Int32Array),
  };
}

// The lowest and the highest point of each stretch, so that no spike is lost.
function extremes(indices, y) {
  if (indices.length <= MAX_DRAWN) return indices;
  const kept = [], step = Math.ceil(2 * indices.length / MAX_DRAWN);
  for (let start = 0; start < indices.length; start += step) {
    const stretch = indices.slice(start, start + step);
    const lowest = stretch.reduce((a, b) => (y[b] < y[a] ? b : a));
    const highest = stretch.reduce((a, b) => (y[b] > y[a] ? b : a));
    kept.push(Math.min(lowest, highest), Math.max(lowest, highest));
  }
  return kept;
}

function flagNames(qc, flags) {
  return plain(Object.keys(flags).filter(name => qc & flags[name]).join(", "));
}

function trace(plot, line, colour, flagged, [from, to]) {
  const inView = [];
  line.x.forEach((x, i) => {
    if (x >= from && x <= to && (line.qc[i] !== 0) === flagged) inView.push(i);
  });
  const drawn = extremes(inView, line.y);
  // A date as text keeps Plotly from moving it to the reader's time zone.
  const place = x => (plot.isTime ? new Date(x).toISOString().slice(0, 19) : x);
  const where = plot.isTime ? "%{x|%Y-%m-%d %H:%M:%S} UTC" : "%{x:.6~g}";
  return {
    x: drawn.map(i => place(line.x[i])),
    y: drawn.map(i => line.y[i]),
    text: drawn.map(i => (flagged ? `<br>flagged: ${flagNames(line.qc[i], plot.flags)}` : "")),
    name: line.name,
    legendgroup: line.name,
    uid: `line${plot.lines.indexOf(line)}${flagged ? "flagged" : ""}`,
    showlegend: !flagged,
    mode: "markers",
    marker: { color: colour, size: flagged || drawn.length < 200 ? 7 : 3, symbol: flagged ? "x-open" : "circle" },
    hovertemplate: `${where}<br>%{y:.5~g} ${plain(plot.yTitle)}%{text}`,
    meta: { isThinned: drawn.length < inView.length },
  };
}

function rangeInView(area, isTime) {
  const axis = area.layout.xaxis;
  if (axis.autorange) return [-Infinity, Infinity];
  const asUtc = text => {
    const [day, clock = ""] = String(text).split(/[ T]/);
    const [hours = 0, minutes = 0, seconds = 0] = clock.split(":").map(Number);
    return Date.parse(day) + 1000 * (3600 * hours + 60 * minutes + seconds);
  };
  return isTime ? axis.range.map(asUtc) : axis.range;
}

async function setUp(figure) {
  const plot = JSON.parse(figure.querySelector("script").textContent);
  plot.lines = plot.lines.map(line => unpackLine(line, plot.isTime));
  const area = figure.querySelector(".plot"), withFlagged = figure.querySelector("input");
  const layout = {
    xaxis: { title: { text: plain(plot.xTitle) }, type: plot.isTime ? "date" : "linear", autorange: true },
    yaxis: { title: { text: plain(plot.yTitle) }, type: plot.logarithmic ? "log" : "linear", exponentformat: "power" },
    title: { text: figure.dataset.label, font: { size: 11, color: "#a84400" }, x: 0.5, y: 0.99 },
    margin: { l: 70, r: 10, t: 50, b: 45 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant" },
    showlegend: true,
    hovermode: "closest",
    uirevision: "kept",
  };
  const buttons = [["zoom2d", "pan2d", "autoScale2d", "toImage"]];
  const options = { responsive: true, displaylogo: false, modeBarButtons: buttons, doubleClick: "autosize" };
  const draw = range => {
    const kinds = withFlagged?.checked ? [false, true] : [false];
    const traces = plot.lines.flatMap((line, n) =>
      kinds.map(flagged => trace(plot, line, COLOURS[n % COLOURS.length], flagged, range)));
    figure.querySelector(".thinned").hidden = !traces.some(each => each.meta.isThinned);
    return Plotly.react(area, traces, area.layout ?? layout, options);
  };
  const redraw = () => draw(rangeInView(area, plot.isTime));
  await draw([-Infinity, Infinity]);
  area.on("plotly_relayout", redraw);
  withFlagged?.addEventListener("change", redraw);
}

// A plot in a closed section has no size yet.
for (const figure of document.querySelectorAll("figure.zoomable")) {
  const section = figure.closest("details");
  if (section.open) setUp(figure);
  else section.addEventListener("toggle", () => setUp(figure), { once: true });
}
