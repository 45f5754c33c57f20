// The plots of a vehicle's history.

import { band, line, plot, style, withPlotly } from "./plot.js";
import { byId, write } from "./text.js";

const DAY_S = 86400;
// A parked vehicle reports about once an hour. A line is not drawn across a longer silence.
const LONGEST_GAP_S = 3 * 3600;
const MAX_SHAPES = 150;

const date = (unixS) => new Date(1000 * unixS);

let newest = null;
let drawn = null;
let drawnWidth = 0;

export function drawHistory(history) {
  newest = history;
  withPlotly(draw);
}

// The dates and a reader of the columns, with null wherever the line must break.
function broken(columns, gapS, breaksS = []) {
  const times = columns.time_s;
  const picked = times.flatMap((timeS, at) => {
    const changed = breaksS.includes(timeS);
    return timeS - times[at - 1] > gapS || changed ? [null, at] : [at];
  });
  const x = picked.map((at) => (at === null ? null : date(times[at])));
  return [x, (name) => picked.map((at) => columns[name][at] ?? null)];
}

function marker(timeS, colour, dash) {
  const [x0, color] = [date(timeS), style(colour)];
  return { type: "line", x0, x1: x0, yref: "paper", y0: 0, y1: 1, line: { color, width: 1.5, dash } };
}

function tripShape({ time_s, duration_s }) {
  const [x0, x1] = [date(time_s - (duration_s ?? 0)), date(time_s)];
  const look = { fillcolor: style("--trip"), line: { width: 0 }, layer: "below" };
  return { type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, ...look };
}

// An empty plot says so, and a steady value is not magnified into noise.
function plotOrSay(id, range, traces, leastSpan, options = {}) {
  const values = traces.flatMap(({ y }) => y).filter((value) => value !== null);
  const [low, high] = [values.reduce((a, b) => Math.min(a, b), Infinity), values.reduce((a, b) => Math.max(a, b), -Infinity)];
  const pad = Math.max((leastSpan - (high - low)) / 2, 0.08 * (high - low));
  if (values.length) return plot(id, range, traces, { y: { range: [low - pad, high + pad] }, ...options });
  const note = { text: "No data", xref: "paper", yref: "paper", x: 0.5, y: 0.5, showarrow: false };
  plot(id, range, [], { y: { visible: false }, annotations: [note] });
}

function draw() {
  if (byId("history").hidden || (newest === drawn && innerWidth === drawnWidth)) return;
  [drawn, drawnWidth] = [newest, innerWidth];
  drawRange(newest);
  drawHealth(newest);
}

function drawRange({ points, period_s, trips, cranks, events, from_s, until_s }) {
  const range = [date(from_s), date(until_s)];
  const [x, column] = broken(points, Math.max(LONGEST_GAP_S, 1.5 * period_s));
  const faults = events.filter(({ bad }) => bad).slice(0, MAX_SHAPES);
  const shapes = [
    ...(trips.length > MAX_SHAPES ? [] : trips.map(tripShape)),
    ...faults.map(({ time_s }) => marker(time_s, "--bad", "dot")),
  ];
  const trace = (name, key) => line(name, x, column(key), "--battery", { width: 1.5 });
  const extremes = band(x, column("min_voltage_v"), column("max_voltage_v"));
  plotOrSay("past-voltage", range, [extremes, trace("Mean", "voltage_v")], 1, { shapes });
  plotOrSay("past-soc", range, [trace("SOC", "soc_pct")], 10, { shapes });
  plotOrSay("past-drain", range, [trace("Drain", "parked_drain_a")], 0.04, { shapes });
  plotOrSay("past-current", range, [trace("Mean", "current_a")], 2, { shapes });
  const starts = {
    name: "Lowest",
    x: cranks.map(({ time_s }) => date(time_s)),
    y: cranks.map(({ min_voltage_v }) => min_voltage_v),
    mode: "markers",
    marker: {
      color: cranks.map(({ failed }) => style(failed ? "--bad" : "--battery")),
      symbol: cranks.map(({ failed }) => (failed ? "x" : "circle")),
      size: cranks.map(({ failed }) => (failed ? 10 : 6)),
      line: { width: 0 },
    },
  };
  plotOrSay("past-cranks", range, [starts], 1);
}

function drawHealth({ health, battery_changes_s, until_s }) {
  const times = health.time_s;
  const range = [date((times[0] ?? until_s) - DAY_S), date((times.at(-1) ?? until_s) + DAY_S)];
  const [x, column] = broken(health, 14 * DAY_S, battery_changes_s);
  const label = { text: "New battery", yref: "paper", y: 1, yanchor: "top", xanchor: "left", showarrow: false };
  const options = {
    shapes: battery_changes_s.map((timeS) => marker(timeS, "--good", "dash")),
    annotations: battery_changes_s.map((timeS) => ({ ...label, x: date(timeS), font: { color: style("--good") } })),
  };
  const chart = (id, name, key, leastSpan) =>
    plotOrSay(id, range, [line(name, x, column(key), "--battery")], leastSpan, options);
  const byResistance = health.resistance_mohm.some(Boolean) || !health.crank_trend_pct.some(Boolean);
  write(byId("wear-title"), byResistance ? "Resistance, mΩ" : "Crank performance, %");
  byId("past-soh").parentElement.hidden = !health.soh_pct.some(Boolean);
  chart("past-soh", "SOH", "soh_pct", 10);
  if (byResistance) chart("past-wear", "Resistance", "resistance_mohm", 2);
  else chart("past-wear", "Performance", "crank_trend_pct", 10);
  chart("past-limit", "Coldest start", "start_limit_c", 10);
}
