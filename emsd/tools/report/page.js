"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const plots = [...document.querySelectorAll(".plot")];
const style = getComputedStyle(document.body);
const colour = (name) => style.getPropertyValue(`--${name}`).trim();
// On a touch screen, a drag must scroll the page.
const touch = matchMedia("(pointer: coarse)").matches;
const zoom = data.runs.map(() => null);

function place(run, time_s) {
  return run.dated ? new Date(1000 * time_s).toISOString().slice(0, -1) : time_s / run.unit[1];
}

function timeAxis(run) {
  const margin_s = 0.005 * (run.end_s - run.start_s) || 1;
  const all = [place(run, run.start_s - margin_s), place(run, run.end_s + margin_s)];
  const kind = run.dated ? { type: "date" } : { ticksuffix: ` ${run.unit[0]}`, exponentformat: "none" };
  return { ...kind, range: [...(zoom[data.runs.indexOf(run)] ?? all)], fixedrange: touch };
}

// The same for both runs, so that they can be compared by eye.
function valueRange(chart) {
  const names = chart.lines.flatMap((line) =>
    line.style === "band" ? [`${line.series}_low`, `${line.series}_high`] : [line.series]);
  const values = data.runs.flatMap((run) => names.flatMap((name) => run.series[name].y));
  const known = values.filter((value) => value !== null).sort((a, b) => a - b);
  const [low, high] = [known[0], known.at(-1)];
  const half = 0.55 * Math.max(high - low, chart.min_span);
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

// The segments between gaps, each as [time, value] pairs.
function segments({ t, y }) {
  const found = [[]];
  y.forEach((value, at) => (value === null ? found.push([]) : found.at(-1).push([t[at], value])));
  return found.filter((segment) => segment.length);
}

function bandTrace(run, line) {
  const [lows, highs] = ["low", "high"].map((edge) => segments(run.series[`${line.series}_${edge}`]));
  const outline = lows.flatMap((low, at) => [...low, ...(highs[at] ?? []).reverse(), [low[0][0], null]]);
  return {
    x: outline.map(([t]) => place(run, run.start_s + t)),
    y: outline.map(([, value]) => value),
    mode: "none", fill: "toself", fillcolor: colour(line.colour), hoverinfo: "skip",
  };
}

function lineTrace(run, line, unit) {
  const { t, y } = run.series[line.series];
  const alone = (value, at) => value !== null && (y[at - 1] ?? null) === null && (y[at + 1] ?? null) === null;
  const decided = ["activity", "target_v", "request_v"].includes(line.series);
  const steps = run.rows_end_intervals && !decided ? "vh" : "hv";
  const dots = line.style === "dots";
  return {
    x: t.map((elapsed_s) => place(run, run.start_s + elapsed_s)),
    y,
    mode: dots ? "markers" : y.some(alone) ? "lines+markers" : "lines",
    line: { color: colour(line.colour), width: 1.4, shape: line.style === "steps" ? steps : "linear" },
    marker: { color: colour(line.colour), size: dots ? 6 : y.map((...point) => 4 * alone(...point)), line: { width: 0 }, opacity: 1 },
    hovertemplate: `%{y${unit ? ":.5~r" : ""}} ${unit}<extra>${line.label}</extra>`,
  };
}

const draw = {
  overTime(run, plot) {
    const chart = data.charts[plot.dataset.chart];
    const traces = chart.lines.map((line) =>
      line.style === "band" ? bandTrace(run, line) : lineTrace(run, line, chart.unit));
    const yaxis = { range: valueRange(chart), nticks: 6 };
    if (chart.lines[0].series === "activity") {
      const seen = [...data.activities.keys()].filter((code) =>
        data.runs.some((one) => one.series.activity.y.includes(code)));
      traces[0].y = traces[0].y.map((code) => (code === null ? null : seen.indexOf(code)));
      yaxis.range = [-0.4, seen.length - 0.6];
      yaxis.tickvals = [...seen.keys()];
      yaxis.ticktext = seen.map((code) => data.activities[code]);
    }
    return [traces.reverse(), timeAxis(run), yaxis];
  },

  faults(run) {
    const traces = run.faults.map(([name, periods]) => ({
      x: periods.flatMap(([start_s, end_s]) => [place(run, start_s), place(run, end_s), null]),
      y: periods.flatMap(() => [name, name, null]),
      mode: "lines+markers",
      line: { color: colour("alert"), width: 10 },
      marker: { symbol: "line-ns", size: 7, line: { color: colour("alert"), width: 1.5 } },
      hovertemplate: "%{y}<extra></extra>",
    }));
    return [traces, timeAxis(run), { type: "category", autorange: "reversed", automargin: true }];
  },

  histogram(run) {
    const all = data.runs.flatMap((one) => one.histogram);
    const widest_v = Math.max(0.3, ...all.map(([error_v]) => Math.abs(error_v))) + data.bin_v;
    const trace = {
      type: "bar",
      x: run.histogram.map(([error_v]) => error_v),
      y: run.histogram.map(([, share_pct]) => share_pct),
      width: 0.88 * data.bin_v,
      marker: { color: colour("main") },
      hovertemplate: "%{y:.3~r} %<extra></extra>",
    };
    const xaxis = { range: [-widest_v, widest_v], ticksuffix: " V", fixedrange: true };
    if (widest_v > data.outermost_v) {
      xaxis.tickvals = [-1, -0.5, 0, 0.5, 1].map((share) => share * data.outermost_v);
      xaxis.ticktext = xaxis.tickvals.map((volts, at) => `${{ 0: "≤ ", 4: "≥ " }[at] ?? ""}${volts} V`);
    }
    const top_pct = 1.08 * Math.max(...all.map(([, share_pct]) => share_pct));
    return [[trace], xaxis, { range: [0, top_pct], ticksuffix: " %" }];
  },
};

function show(plot) {
  const [traces, xaxis, yaxis] = draw[plot.dataset.draw](data.runs[plot.dataset.run], plot);
  const axis = { gridcolor: colour("rule"), zeroline: false, ticklabelstandoff: 4 };
  const layout = {
    width: plot.clientWidth,
    height: plot.clientHeight,
    margin: { l: 62, r: 18, t: 6, b: xaxis.type === "date" ? 36 : 24 },
    font: { family: style.fontFamily, size: 11, color: colour("muted") },
    showlegend: false,
    hovermode: "x unified",
    dragmode: touch ? false : "zoom",
    xaxis: { ...axis, tickangle: 0, nticks: Math.min(12, Math.round(plot.clientWidth / 75)), ...xaxis },
    yaxis: { ...axis, fixedrange: true, ...yaxis },
  };
  return Plotly.react(plot, traces, layout, { displayModeBar: false, doubleClick: false, showTips: false });
}

function zoomRun(index, range) {
  zoom[index] = range;
  plots.filter((plot) => plot.dataset.run === index).forEach(show);
}

function showAll(printing) {
  document.body.classList.toggle("printing", printing);
  return Promise.all(plots.map(show));
}

showAll(false).then(() => {
  for (const plot of plots) {
    plot.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change) zoomRun(plot.dataset.run, [...plot.layout.xaxis.range]);
    });
    plot.on("plotly_doubleclick", () => zoomRun(plot.dataset.run, null));
  }
  document.body.dataset.ready = "";
});
addEventListener("beforeprint", () => showAll(true));
addEventListener("afterprint", () => showAll(false));
addEventListener("resize", () => {
  plots.filter((plot) => plot.layout.width !== plot.clientWidth).forEach(show);
});
