// The live plots of one vehicle.

import { feed } from "./feed.js";
import { band, line, plot, withPlotly } from "./plot.js";
import { byId } from "./text.js";

const MIN_WINDOW_S = 20;

let newest = null;
let drawn = "";

export function drawCharts(vehicle) {
  newest = vehicle;
  withPlotly(draw);
}

// Indices into the history, with null wherever the line must break.
function samples({ history: { age_s }, link, stale_after_s }) {
  const oldestS = link === "parked" ? Infinity : age_s.at(-1) + Number(byId("window").value);
  return age_s.flatMap((age, index) => {
    if (age > oldestS) return [];
    return age_s[index - 1] - age > stale_after_s ? [null, index] : [index];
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

  const trace = (name, values, ...look) => line(name, x, pick(values), ...look);
  plot("voltage-chart", range, [
    trace("Request", history.request_v, "--request", { width: 1.5 }),
    trace("Target", history.target_v, "--target", { width: 1.5, dash: "dash" }),
    trace("Battery", history.voltage_v, "--battery"),
  ]);
  plot("current-chart", range, [trace("Current", history.current_a, "--battery")]);
  const sigmas = pick(history.soc_sigma_pct);
  const edge = (side) =>
    pick(history.soc_pct).map((soc, at) => {
      if (soc === null || sigmas[at] === null) return null;
      return Math.min(Math.max(soc + side * feed.answer.band_sigmas * sigmas[at], 0), 100);
    });
  plot("soc-chart", range, [band(x, edge(-1), edge(1)), trace("SOC", history.soc_pct, "--battery")]);
}

byId("window").onchange = () => drawCharts(newest);
