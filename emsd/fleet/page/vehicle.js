// One vehicle.

import { drawCharts } from "./charts.js";
import { feed } from "./feed.js";
import { LINKS, byId, duration, element, fill, linkTo, moment, notify, quantity, words, write } from "./text.js";

const NOT_LIVE = {
  stale: "Stale. The vehicle has stopped sending, but has not disconnected.",
  offline: "Offline. emsd has stopped on the vehicle, or has lost its connection to the broker.",
  parked: "Parked. The vehicle reports about once an hour.",
  waiting: "No data yet. A parked vehicle may take an hour to report.",
  no_broker: "Without the broker, nothing is known of this vehicle now.",
  no_server: "Without the dashboard server, nothing is known of this vehicle now.",
};

export function showVehicle(vehicle) {
  const { link, grade, cause, age_s } = vehicle;
  Object.assign(byId("vehicle").dataset, { link, grade });
  const old = age_s === null ? "" : ` These values are ${duration(age_s)} old.`;
  notify(byId("not-live"), link === "live" ? "" : NOT_LIVE[link] + old);
  const { battery_verdict: verdict, start_limit_c: limitC } = vehicle;
  byId("verdict").hidden = !verdict;
  byId("verdict").dataset.verdict = verdict;
  const texts = {
    name: vehicle.id,
    link: LINKS[link],
    age: age_s === null ? "" : `${duration(age_s)} ago`,
    grade: `Battery ${grade}${cause && `: ${cause}`}`,
    "verdict-name": words(verdict),
    "verdict-reason": vehicle.battery_verdict_reason ?? "",
    "start-limit": limitC === null ? "" : `A cold start needs ${quantity(limitC, 0, "°C")} or warmer.`,
    mode: words(vehicle.mode),
    reason: vehicle.reason,
    "mode-meaning": [vehicle.mode_meaning, vehicle.limit].join(" "),
    "crank-time": vehicle.last_crank ? moment(vehicle.last_crank.time_s) : "",
    ...tiles(vehicle),
  };
  for (const [id, text] of Object.entries(texts)) write(byId(id), text);
  byId("to-history").href = linkTo({ history: vehicle.id });
  fill(byId("faults"), faults(vehicle));
  fill(byId("crank"), crank(vehicle.last_crank));
  fill(byId("events"), events(vehicle.events));
  drawCharts(vehicle);
}

// A line of those parts whose value is known.
function note(...parts) {
  const known = parts.filter(([value]) => value !== null);
  return known.map(([, text]) => text.replaceAll(" ", "\u00a0")).join(" · ");
}

function band(value, sigma, highest) {
  if (value === null) return "Not known yet";
  if (sigma === null) return "";
  const half = feed.answer.band_sigmas * sigma;
  const [low, high] = [Math.max(value - half, 0), Math.min(value + half, highest)];
  return `Likely ${low.toFixed(0)} to ${quantity(high, 0, "%")}`;
}

function tiles(v) {
  const flow = v.current_a > 0 ? "Charging" : v.current_a < 0 ? "Discharging" : "At rest";
  return {
    voltage: quantity(v.voltage_v, 2, "V"),
    "voltage-note": note(
      [v.target_v, `Target ${quantity(v.target_v, 2, "V")}`],
      [v.request_v, `Request ${quantity(v.request_v, 2, "V")}`],
    ),
    current: quantity(v.current_a, Math.abs(v.current_a) < 1 ? 2 : 1, "A", true),
    "current-note": note(
      [v.current_a, flow],
      [v.temp_c, quantity(v.temp_c, 0, "°C")],
    ),
    soc: quantity(v.soc_pct, 0, "%"),
    "soc-note": band(v.soc_pct, v.soc_sigma_pct, 100),
    soh: quantity(v.soh_pct, 0, "%"),
    "soh-note": band(v.soh_pct, v.soh_sigma_pct, Infinity),
    margin: quantity(v.start_margin_v, 2, "V", true),
    "margin-note":
      note(
        [v.next_crank_min_v, `Next crank ${quantity(v.next_crank_min_v, 1, "V")}`],
        [v.silent_watch_s, `At risk in ${duration(v.silent_watch_s)}`],
      ) || "Not known yet",
  };
}

function faults({ faults, link }) {
  if (faults === null) return [element("li", "muted", "Not known")];
  if (!faults.length) return [element("li", "muted", link === "live" ? "None" : "None at the last report")];
  return faults.map(({ name, meaning, check }) =>
    element("li", "fault", element("b", "", name), element("p", "", meaning), element("p", "muted", check)),
  );
}

function crank(last) {
  if (!last) return [element("div", "muted none", "None received yet")];
  const figures = {
    Result: { true: "Started", false: "Failed", null: "Not known" }[last.success],
    Lowest: quantity(last.min_voltage_v, 2, "V"),
    Peak: quantity(last.peak_current_a, 0, "A"),
    Duration: quantity(last.duration_s, 2, "s"),
    Speed: quantity(last.cranking_rpm, 0, "rpm"),
    Resistance: quantity(last.resistance_mohm, 2, "mΩ"),
  };
  return Object.entries(figures).map(([name, text]) =>
    element("div", text === "Failed" ? "failed" : "", element("dt", "", name), element("dd", "", text)),
  );
}

function events(recent) {
  if (!recent.length) return [element("li", "muted", "None received yet")];
  return recent.map(({ time_s, title, detail }) => {
    const what = element("p", "", element("b", "", title), " ", detail);
    return element("li", "", element("time", "muted", moment(time_s)), what);
  });
}
