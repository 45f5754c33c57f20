// What all plots share. Plotly reads HTML in its labels, so it is given no text from a vehicle.

import { byId } from "./text.js";

const HOUR_MS = 3600e3;
const CONFIG = { displayModeBar: false };

export const style = (name) => getComputedStyle(document.body).getPropertyValue(name);

let script = null;

// It is 5 MB, which the lists do not need and the figures should not wait for.
export function withPlotly(draw) {
  if (window.Plotly) return draw();
  if (!script) {
    script = Object.assign(document.createElement("script"), { src: "plotly.min.js" });
    script.onerror = () => {
      script.remove();
      script = null;
    };
    document.head.append(script);
  }
  script.onload = draw;
}

// A point with no neighbour would be invisible, so it gets a marker.
export function line(name, x, y, colour, options = {}) {
  const alone = y.map((_, at) => (y[at - 1] ?? y[at + 1] ?? null) === null);
  const color = style(colour);
  const marker = { color, size: alone.map((is) => (is ? 5 : 0)), opacity: 1, line: { width: 0 } };
  const mode = alone.some((is, at) => is && y[at] !== null) ? "lines+markers" : "lines";
  return { name, x, y, mode, marker, line: { color, width: 2, ...options }, yhoverformat: ".2f" };
}

// One closed outline for each unbroken run, so that no gap is filled.
export function band(x, lows, highs) {
  const runs = [[]];
  lows.forEach((low, at) => {
    if (low === null || highs[at] === null) runs.push([]);
    else runs.at(-1).push(at);
  });
  const edge = (values) => (at) => [x[at], values[at]];
  const outline = runs.flatMap((run) => [...run.map(edge(highs)), ...run.map(edge(lows)).reverse(), [null, null]]);
  const [xs, ys] = [0, 1].map((axis) => outline.map((point) => point[axis]));
  return { x: xs, y: ys, mode: "none", fill: "toself", fillcolor: style("--band"), hoverinfo: "skip" };
}

function tickFormat(spanMs) {
  if (spanMs > 200 * 24 * HOUR_MS) return "%b %Y";
  if (spanMs > 4 * 24 * HOUR_MS) return "%-d %b";
  return spanMs > HOUR_MS ? "%a %H:%M" : "%H:%M:%S";
}

export function plot(id, range, traces, { y = {}, ...more } = {}) {
  const axis = { fixedrange: true, gridcolor: style("--line"), zerolinecolor: style("--faint") };
  const layout = {
    width: byId(id).clientWidth,
    height: byId(id).clientHeight,
    margin: { l: 38, r: 4, t: 6, b: 22, pad: 4 },
    font: { family: style("font-family"), size: 11, color: style("--muted") },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: false,
    hovermode: "x unified",
    hoverlabel: { bgcolor: "white" },
    dragmode: false,
    xaxis: {
      ...axis,
      type: "date",
      range,
      nticks: Math.max(Math.floor(byId(id).clientWidth / 100), 2) + 1,
      tickangle: 0,
      tickformat: tickFormat(range[1] - range[0]),
      hoverformat: "%a %-d %b %H:%M:%S",
    },
    yaxis: { ...axis, nticks: 6, ...y },
    ...more,
  };
  window.Plotly.react(byId(id), traces, layout, CONFIG);
}
