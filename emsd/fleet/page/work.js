// The work list: which vehicles need attention, and why.

import { feed } from "./feed.js";
import { address, byId, days, duration, element, fill, linkTo, minute, notify, quantity, write } from "./text.js";

export const GROUPS = {
  act_now: "Act now",
  charge: "Charge",
  replace_soon: "Replace soon",
  silent: "Gone silent",
  fine: "Fine",
};
const FILTERS = ["group", "q", "no_start_at_c"];
const MAX_NAMED = 8;

const filters = () => Object.fromEntries(FILTERS.map((name) => [name, address().get(name) || null]));
const query = () => linkTo(filters()).slice(1);
const choose = (changes) => location.replace(linkTo({ work: "", ...filters(), ...changes }));

export const workUrl = () => `api/work?${query()}`;

export function showWork({ counts, vehicles, no_start_forecast: unknown, not_shown, simulated }) {
  const { group, q, no_start_at_c: coldC } = filters();
  for (const tile of byId("groups").children) {
    write(tile.firstChild, `${counts[tile.dataset.group]}`);
    tile.ariaPressed = tile.dataset.group === group;
    tile.classList.toggle("none", !counts[tile.dataset.group]);
  }
  byId("cold").ariaPressed = coldC !== null;
  if (document.activeElement !== byId("cold-c") && coldC !== null) byId("cold-c").value = coldC;
  if (document.activeElement !== byId("work-search")) byId("work-search").value = q ?? "";
  byId("export").href = `api/work.csv?${query()}`;
  byId("work-simulated").hidden = !simulated;
  const more = unknown.length > MAX_NAMED ? ` and ${unknown.length - MAX_NAMED} more` : "";
  const names = unknown.slice(0, MAX_NAMED).join(", ");
  notify(byId("no-forecast"), names && `There is no forecast of a cold start for ${names}${more}.`);

  const sections = Object.entries(GROUPS).flatMap(([name, title]) => {
    const rows = vehicles.filter((vehicle) => vehicle.group === name).map(row);
    if (!rows.length) return [];
    const section = element("section", "work-group", element("h2", "", title), element("div", "card list", ...rows));
    section.dataset.group = name;
    return [section];
  });
  fill(byId("work-rows"), sections);
  const nothing = query() ? "No vehicle matches." : "No vehicle has reported yet.";
  const cut = not_shown ? `${not_shown} more are not shown. Use a filter, or export the list.` : "";
  notify(byId("no-work"), vehicles.length ? cut : nothing);
}

export function heard({ heard_s }) {
  const ageS = feed.answer.now_s - heard_s;
  return ageS < 120 ? "Heard just now" : `Heard ${duration(ageS)} ago`;
}

function row(vehicle) {
  const name = element("div", "who", element("b", "", vehicle.id), element("span", "muted small", heard(vehicle)));
  if (vehicle.simulated) name.firstChild.after(element("span", "tag", "Simulated"));
  const link = element("a", "work-row", name, ...findings(vehicle));
  link.href = linkTo({ history: vehicle.id });
  return link;
}

export function findings(vehicle) {
  const evidence = vehicle.evidence.map(({ group, title, detail, time_s }) => {
    const when = time_s === null ? [] : [element("time", "muted", minute(time_s)), " "];
    const item = element("li", "", element("b", "", title), " ", ...when, element("span", "detail", detail));
    item.dataset.group = group;
    return item;
  });
  if (vehicle.replace_from_s !== null) {
    const range = days(vehicle.replace_from_s, vehicle.replace_until_s);
    evidence.push(element("li", "trend", element("b", "", "By its trend, replace it"), ` ${range}`));
  }
  const figures = {
    Charge: quantity(vehicle.soc_pct, 0, "%"),
    // The capacity is measured only in a deep discharge, so most vehicles have no figure for it.
    ...(vehicle.soh_pct === null ? { Voltage: quantity(vehicle.voltage_v, 1, "V") } : { Health: quantity(vehicle.soh_pct, 0, "%") }),
    "Coldest start": vehicle.no_start_now ? "At risk" : quantity(vehicle.start_limit_c, 0, "°C"),
  };
  const terms = Object.entries(figures).map(([term, text]) =>
    element("div", "", element("dt", "", term), element("dd", "", text)),
  );
  return [element("ul", "evidence", ...evidence), element("dl", "", ...terms)];
}

for (const [group, title] of Object.entries(GROUPS)) {
  const tile = element("button", "card", element("b", ""), element("span", "", title));
  tile.dataset.group = group;
  tile.onclick = () => choose({ group: filters().group === group ? null : group });
  byId("groups").append(tile);
}
const chosenC = () => byId("cold-c").value || null;
byId("work-search").oninput = ({ target }) => choose({ q: target.value || null });
byId("cold").onclick = () => choose({ no_start_at_c: filters().no_start_at_c === null ? chosenC() : null });
byId("cold-c").oninput = () => chosenC() && choose({ no_start_at_c: chosenC() });
