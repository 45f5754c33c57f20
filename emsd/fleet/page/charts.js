// The plots. Plotly reads HTML in its labels, so it is given numbers and no text from MQTT.

import { feed } from "./feed.js";
import { byId } from "./text.js";

const HOUR_MS = 3600e3;
const MIN_WINDOW_S = 20;
const CONFIG = { displayModeBar: false };

const style = (name) => getComputedStyle(document.body).getPropertyValue(name);

let script = null;
let newest = null;
let drawn = "";

export function drawCharts(vehicle) {
  newest = vehicle;
  if (window.Plotly) draw();
  else if (!script) load();
}

// It is 5 MB, which the list does not need and the figures should not wait for.
function load() {
  script = Object.assign(document.createElement("script"), { src: "plotly.min.js", onload: draw });
  script.onerror = () => {
    script.remove();
    script = null;
  };
  document.head.append(script);
}

// Indices into the history, with null wherever the line must break.
function samples({ history: { age_s }, link }) {
  const oldestS = link === "parked" ? Infinity : age_s.at(-1) + Number(byId("window").value);
  return age_s.flatMap((age, index) => {
    if (age > oldestS) return [];
    return age_s[index - 1] - age > feed.answer.stale_after_s ? [null, index] : [index];
  });
}

function draw() {
  const { id, link, history } = newest;
  // Plotly is slow, and nothing moves unless the vehicle is live.
  const content = JSON.stringify([id, link, newest.time_s, byId("window").value, innerWidth]);
  if (byId("vehicle").hidden || (content === drawn && link !== "live")) return;
  drawn = content;

  const picked = samples(newest);
  const pick = (values) => picked.map((index) => values[index] ?? null);
  const date = (ageS) => new Date(feed.askedAt.wall - 1000 * ageS);
  const ages = pick(history.age_s);
  const x = ages.map((age) => (age === null ? null : date(age)));
  const endS = ages.at(-1) ?? 0;
  const spanS = Math.max((ages.find((age) => age !== null) ?? 0) - endS, MIN_WINDOW_S);
  const range = [date(endS + 1.01 * spanS), date(endS - 0.01 * spanS)];

  const trace = (name, values, colour, line = {}) => {
    const y = pick(values);
    const alone = y.map((_, at) => (y[at - 1] ?? y[at + 1] ?? null) === null);
    const color = style(colour);
    const marker = { color, size: alone.map((is) => (is ? 5 : 0)), opacity: 1 };
    const mode = alone.some((is, at) => is && y[at] !== null) ? "lines+markers" : "lines";
    return { name, x, y, mode, marker, line: { color, width: 2, ...line }, yhoverformat: ".2f" };
  };
  plot("voltage-chart", range, [
    trace("Request", history.request_v, "--request", { width: 1.5 }),
    trace("Target", history.target_v, "--target", { width: 1.5, dash: "dash" }),
    trace("Battery", history.voltage_v, "--battery"),
  ]);
  plot("current-chart", range, [trace("Current", history.current_a, "--battery")]);
  plot("soc-chart", range, [
    band(x, pick(history.soc_pct), pick(history.soc_sigma_pct)),
    trace("SOC", history.soc_pct, "--battery"),
  ]);
}

// One closed outline for each unbroken run, so that no gap is filled.
function band(times, socs, sigmas) {
  const runs = [[]];
  socs.forEach((soc, at) => {
    if (soc === null || sigmas[at] === null) runs.push([]);
    else runs.at(-1).push(at);
  });
  const edge = (side) => (at) => {
    const soc = socs[at] + side * feed.answer.band_sigmas * sigmas[at];
    return [times[at], Math.min(Math.max(soc, 0), 100)];
  };
  const outline = runs.flatMap((run) => [...run.map(edge(1)), ...run.map(edge(-1)).reverse(), [null, null]]);
  const [x, y] = [0, 1].map((axis) => outline.map((point) => point[axis]));
  return { x, y, mode: "none", fill: "toself", fillcolor: style("--band"), hoverinfo: "skip" };
}

function plot(id, range, traces) {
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
      tickformat: range[1] - range[0] > HOUR_MS ? "%a %H:%M" : "%H:%M:%S",
      hoverformat: "%a %H:%M:%S",
    },
    yaxis: { ...axis, nticks: 6 },
  };
  window.Plotly.react(byId(id), traces, layout, CONFIG);
}

byId("window").onchange = () => drawCharts(newest);
