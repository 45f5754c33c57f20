// One vehicle's history, in the browser's time zone.

import { drawHistory } from "./history-charts.js";
import { address, byId, duration, element, fill, linkTo, minute, quantity, write } from "./text.js";
import { GROUPS, findings, heard } from "./work.js";

const DEFAULT_RANGE = "2d";
const RANGES = { night: "Last night", "2d": "2 days", "7d": "7 days", "30d": "30 days", "365d": "Year" };
const NIGHT_FROM_H = 17;
const NIGHT_UNTIL_H = 10;
const MAX_LISTED = 300;
const RESOLUTIONS = { 60: "One point for each minute awake.", 3600: "One point for each hour.", 86400: "One point for each day (UTC)." };

// By the calendar, as a day with a change of the clocks is not 24 hours long.
function at(date, dayOffset, hour = 0) {
  return new Date(date.getFullYear(), date.getMonth(), date.getDate() + dayOffset, hour);
}

function chosenDates() {
  const dates = ["from", "until"].map((name) => new Date(`${address().get(name)}T12:00`));
  return dates.some(isNaN) ? null : dates.sort((a, b) => a - b);
}

const chosenRange = () => (address().get("range") in RANGES ? address().get("range") : DEFAULT_RANGE);

function span() {
  const [now, dates] = [new Date(), chosenDates()];
  if (dates) return [at(dates[0], 0), at(dates[1], 1)];
  if (chosenRange() === "night") return [at(now, -1, NIGHT_FROM_H), at(now, 0, NIGHT_UNTIL_H)];
  return [at(now, 1 - parseInt(chosenRange())), new Date(+now + 60e3)];
}

export function historyUrl() {
  const [from, until] = span().map((date) => date / 1000);
  return `api/history?id=${encodeURIComponent(address().get("history"))}&from_s=${from}&until_s=${until}`;
}

function dateValue(unixS) {
  const date = new Date(1000 * unixS);
  return new Date(date - 60e3 * date.getTimezoneOffset()).toISOString().slice(0, 10);
}

export function showHistory(history) {
  const { vehicle, from_s, until_s } = history;
  write(byId("history-name"), vehicle.id);
  write(byId("history-group"), GROUPS[vehicle.group]);
  write(byId("history-heard"), heard(vehicle));
  write(byId("zone"), Intl.DateTimeFormat().resolvedOptions().timeZone);
  write(byId("resolution"), history.points.time_s.length ? RESOLUTIONS[history.period_s] : "");
  byId("history").dataset.group = vehicle.group;
  byId("history-simulated").hidden = !vehicle.simulated;
  byId("to-live").href = linkTo({ vehicle: vehicle.id });
  fill(byId("history-now"), findings(vehicle));
  for (const chip of byId("ranges").children) {
    chip.ariaPressed = !chosenDates() && chip.dataset.range === chosenRange();
  }
  for (const [id, timeS] of Object.entries({ from: from_s, until: until_s - 61 })) {
    if (document.activeElement !== byId(id)) byId(id).value = dateValue(timeS);
  }
  fill(byId("happened"), happened(history));
  drawHistory(history);
}

function trip({ time_s, duration_s, distance_km, soc_start_pct, soc_end_pct }) {
  const charge = `charge ${quantity(soc_start_pct, 0, "%")} to ${quantity(soc_end_pct, 0, "%")}`;
  const parts = [duration_s && duration(duration_s), distance_km && quantity(distance_km, 0, "km"), soc_end_pct && charge];
  return { time_s: time_s - (duration_s ?? 0), title: "Trip", detail: parts.filter(Boolean).join(", ") };
}

function happened({ events, trips, battery_changes_s, from_s, until_s, cut_short }) {
  const changes = battery_changes_s
    .filter((time_s) => from_s <= time_s && time_s < until_s)
    .map((time_s) => ({ time_s, title: "New battery", detail: "It was registered on this day." }));
  // Trips give way first, so that a long range still shows every fault.
  const all = [...events, ...changes, ...trips.map(trip)];
  const items = all
    .slice(0, MAX_LISTED)
    .sort((a, b) => b.time_s - a.time_s)
    .map(({ time_s, title, detail, bad, time_source }) => {
      const when = `${minute(time_s)}${time_source === "unknown" ? " or earlier" : ""}`;
      // A fault's advice is long, and the findings above have it for those that still stand.
      const brief = title.startsWith("Fault") ? detail.split(/(?<=\.) /)[0] : detail;
      const what = element("p", "", element("b", "", title), " ", element("span", "muted", brief));
      what.title = detail;
      return element("li", bad ? "bad" : "", element("time", "muted small", when), what);
    });
  if (cut_short || all.length > MAX_LISTED) items.push(element("li", "muted", "There is more. Choose fewer days."));
  return items.length ? items : [element("li", "muted", "No trip and no fault in this time.")];
}

const choose = (parts) => location.replace(linkTo({ history: address().get("history"), ...parts }));

for (const [range, title] of Object.entries(RANGES)) {
  const chip = element("button", "chip", title);
  chip.dataset.range = range;
  chip.onclick = () => choose({ range });
  byId("ranges").append(chip);
}
byId("from").onchange = byId("until").onchange = () => {
  const [from, until] = [byId("from").value, byId("until").value];
  if (from && until) choose({ from, until });
};
