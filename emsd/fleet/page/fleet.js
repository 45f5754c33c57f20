// The list. Only the rows near the screen exist, so that thousands stay quick.

import { feed } from "./feed.js";
import { LINKS, UNKNOWN, byId, duration, element, notify, quantity, words, write } from "./text.js";

const SPARE_ROWS = 15;
const ROW_PX = parseFloat(getComputedStyle(document.body).getPropertyValue("--row"));
const byName = new Intl.Collator(undefined, { numeric: true }).compare;
const LINK_ORDER = Object.keys(LINKS);

const COLUMNS = [
  { key: "id", title: "Vehicle", text: (v) => v.id },
  { key: "link", title: "Status", text: (v) => LINKS[v.link], by: (v) => LINK_ORDER.indexOf(v.link) },
  { key: "rank", title: "Battery", text: (v) => words(v.grade) },
  { key: "cause", title: "Why", text: (v) => v.cause, by: (v) => v.cause || null },
  { key: "soc_pct", title: "SOC", text: (v) => quantity(v.soc_pct, 0, "%") },
  { key: "soh_pct", title: "SOH", text: (v) => quantity(v.soh_pct, 0, "%") },
  { key: "start_margin_v", title: "Start margin", text: (v) => quantity(v.start_margin_v, 2, "V", true) },
  { key: "voltage_v", title: "Voltage", text: (v) => quantity(v.voltage_v, 2, "V") },
  { key: "current_a", title: "Current", text: (v) => quantity(v.current_a, 1, "A", true) },
  { key: "fault_count", title: "Faults", text: (v) => `${v.fault_count ?? UNKNOWN}`, first: -1 },
  { key: "mode", title: "Mode", text: (v) => words(v.mode) },
  { key: "age_s", title: "Age", text: (v) => duration(v.age_s), first: -1 },
];
const CHIPS = { all: "All", critical: "Critical", weak: "Weak", faults: "With faults", ...LINKS };

let vehicles = [];
let listed = [];
let sort = { column: COLUMNS.find((column) => column.key === "rank"), direction: 1 };
let chosenChip = "all";

const tags = (v) => ["all", v.grade, v.link, v.fault_count ? "faults" : ""];

export function showFleet(weakestFirst) {
  vehicles = weakestFirst.map((vehicle, rank) => ({ ...vehicle, rank }));
  const { unreadable, turned_away } = feed.answer;
  const leftOut = [
    turned_away ? `The list is full: ${turned_away} messages of further vehicles were left out.` : "",
    unreadable ? `Unreadable messages left out: ${unreadable}.` : "",
  ];
  notify(byId("left-out"), leftOut.join(" ").trim());
  arrange();
}

function compare(first, second) {
  const value = sort.column.by ?? ((vehicle) => vehicle[sort.column.key]);
  const [a, b] = [value(first), value(second)];
  if (a === null || b === null) return (a === null) - (b === null);
  return sort.direction * (typeof a === "string" ? byName(a, b) : a - b);
}

function arrange() {
  const terms = byId("filter").value.toLowerCase().split(/\s+/);
  const matches = (v) => {
    const text = `${v.id} ${LINKS[v.link]} ${v.grade} ${v.cause} ${words(v.mode)}`.toLowerCase();
    return tags(v).includes(chosenChip) && terms.every((term) => text.includes(term));
  };
  listed = vehicles.filter(matches).sort(compare);
  const nothing = vehicles.length ? "No vehicle matches." : "No vehicle has published yet.";
  notify(byId("no-rows"), listed.length ? "" : nothing);
  for (const column of COLUMNS) {
    const order = sort.direction > 0 ? "ascending" : "descending";
    column.heading.setAttribute("aria-sort", column === sort.column ? order : "none");
  }
  drawChips();
  drawRows();
}

function drawChips() {
  const counts = {};
  for (const tag of vehicles.flatMap(tags)) counts[tag] = (counts[tag] ?? 0) + 1;
  for (const chip of byId("counts").children) {
    const { tag } = chip.dataset;
    chip.hidden = !counts[tag] && tag !== chosenChip && tag !== "all";
    chip.setAttribute("aria-pressed", tag === chosenChip);
    write(chip.lastChild, `${counts[tag] ?? 0}`);
  }
}

function newRow() {
  const inside = { id: ["a", ""], link: ["span", "badge"], rank: ["span", "grade"] };
  const cell = ({ key }) => element("td", key, element(...(inside[key] ?? ["span", ""])));
  return element("tr", "", ...COLUMNS.map(cell));
}

function drawRows() {
  const body = byId("rows");
  const passed = Math.floor(-byId("above").getBoundingClientRect().top / ROW_PX);
  const count = Math.min(Math.ceil(innerHeight / ROW_PX) + 2 * SPARE_ROWS, listed.length);
  const first = Math.max(Math.min(passed - SPARE_ROWS, listed.length - count), 0);
  while (body.rows.length < count) body.append(newRow());
  while (body.rows.length > count) body.lastChild.remove();
  byId("above").style.height = `${first * ROW_PX}px`;
  byId("below").style.height = `${(listed.length - first - count) * ROW_PX}px`;
  listed.slice(first, first + count).forEach((vehicle, index) => {
    const row = body.rows[index];
    Object.assign(row.dataset, { link: vehicle.link, grade: vehicle.grade });
    row.classList.toggle("faulty", vehicle.fault_count > 0);
    row.querySelector("a").href = `#vehicle=${encodeURIComponent(vehicle.id)}`;
    COLUMNS.forEach((column, at) => write(row.cells[at].firstChild, column.text(vehicle)));
  });
}

for (const column of COLUMNS) {
  column.heading = element("th", column.key, element("button", "", column.title));
  column.heading.onclick = () => {
    sort = { column, direction: sort.column === column ? -sort.direction : (column.first ?? 1) };
    arrange();
  };
  byId("columns").append(column.heading);
}
for (const [tag, title] of Object.entries(CHIPS)) {
  const chip = element("button", "chip", `${title} `, element("b", ""));
  chip.dataset.tag = tag;
  chip.onclick = () => {
    chosenChip = chosenChip === tag ? "all" : tag;
    arrange();
  };
  byId("counts").append(chip);
}
byId("filter").oninput = arrange;
byId("rows").onclick = ({ target }) => {
  if (!target.closest("a")) location.hash = target.closest("tr").querySelector("a").hash;
};
addEventListener("scroll", drawRows, { passive: true });
addEventListener("resize", drawRows);
