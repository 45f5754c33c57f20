// Words and numbers. Everything reaches the page as a text node, never as HTML.

export const UNKNOWN = "–";

export const LINKS = {
  offline: "Offline",
  stale: "Stale",
  waiting: "No data",
  no_broker: "No broker",
  no_server: "No server",
  parked: "Parked",
  live: "Live",
};

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

// These two leave alone what has not changed, so that a selection survives.
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function fill(node, children) {
  const same = (child, index) => child.isEqualNode(node.children[index]);
  if (children.length !== node.children.length || !children.every(same)) {
    node.replaceChildren(...children);
  }
}

export function notify(node, text) {
  node.hidden = !text;
  write(node, text);
}

export function words(name) {
  return name ? name[0].toUpperCase() + name.slice(1).replaceAll("_", " ") : UNKNOWN;
}

export function quantity(value, decimals, unit, signed = false) {
  if (value === null) return UNKNOWN;
  const digits = Math.abs(value).toFixed(decimals);
  const sign = Number(digits) === 0 ? "" : value < 0 ? "−" : signed ? "+" : "";
  return `${sign}${digits}\u00a0${unit}`;
}

export function duration(seconds) {
  if (seconds === null) return UNKNOWN;
  if (seconds < 120) return quantity(Math.floor(seconds), 0, "s");
  if (seconds < 7200) return quantity(seconds / 60, 0, "min");
  if (seconds < 172800) return quantity(seconds / 3600, 0, "h");
  return quantity(seconds / 86400, 0, "days");
}

const MOMENT = new Intl.DateTimeFormat(undefined, {
  dateStyle: "medium",
  timeStyle: "medium",
  hourCycle: "h23",
});

export const moment = (unixS) => MOMENT.format(1000 * unixS);

const BRIEF = { weekday: "short", day: "numeric", month: "short", hour: "2-digit", minute: "2-digit" };
const MINUTE = new Intl.DateTimeFormat(undefined, { ...BRIEF, hourCycle: "h23" });
const MINUTE_AND_YEAR = new Intl.DateTimeFormat(undefined, { ...BRIEF, hourCycle: "h23", year: "numeric" });
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: "medium" });

export function minute(unixS) {
  const recent = Math.abs(Date.now() / 1000 - unixS) < 300 * 86400;
  return (recent ? MINUTE : MINUTE_AND_YEAR).format(1000 * unixS);
}

export const days = (fromS, untilS) => DAY.formatRange(1000 * fromS, 1000 * untilS);

// The view and its filters are in the address, so that it can be reloaded or sent to somebody.
export const address = () => new URLSearchParams(location.hash.slice(1));

export function linkTo(parts) {
  const given = Object.entries(parts).filter(([, value]) => value !== null);
  return `#${given.map(([key, value]) => (value === "" ? key : `${key}=${encodeURIComponent(value)}`)).join("&")}`;
}
