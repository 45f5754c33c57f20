// Chooses the view from the address, and says when the server or the broker is gone.

import { feed } from "./feed.js";
import { showFleet } from "./fleet.js";
import { historyUrl, showHistory } from "./history.js";
import { address, byId, duration, linkTo, notify, write } from "./text.js";
import { showVehicle } from "./vehicle.js";
import { showWork, workUrl } from "./work.js";

const WATCH_PERIOD_MS = 500;
// A live answer comes each second, and each is drawn. After this, the ages need redrawing.
const LATE_AFTER_S = 1.5;

// Each view's title, its URL, and the seconds between two requests.
function view() {
  const [vehicle, past] = [address().get("vehicle"), address().get("history")];
  if (vehicle !== null) return [vehicle, () => `api/vehicle?id=${encodeURIComponent(vehicle)}`, 1];
  if (past !== null) return [past, historyUrl, 30];
  return address().has("fleet") ? ["Live", () => "api/fleet", 1] : ["Work list", workUrl, 3];
}

function outage() {
  if (feed.refusal) return feed.refusal;
  if (feed.lost) {
    const silence = duration(feed.silenceS);
    return `The dashboard server has not answered for ${silence}. Nothing here is live.`;
  }
  const { broker, broker_problem, collector_problem } = feed.answer ?? {};
  if (broker_problem) return `No broker at ${broker}: ${broker_problem}. Nothing here is live.`;
  return collector_problem ? `Nothing new is being stored: ${collector_problem}.` : "";
}

function showUnknown(live) {
  write(byId("unknown-text"), `Nothing has been ${live ? "received live" : "stored"} from this vehicle.`);
  write(byId("unknown-link"), live ? "See its history." : "See the work list.");
  byId("unknown-link").href = live ? linkTo({ history: address().get("vehicle") }) : "#work";
}

function show() {
  const { broker, vehicles, vehicle, work, history } = feed.answer ?? {};
  notify(byId("outage"), outage());
  byId("outage").dataset.link = feed.lost ? "no_server" : "no_broker";
  for (const [id, content] of Object.entries({ fleet: vehicles, vehicle, work, history })) {
    byId(id).hidden = !content;
  }
  byId("unknown-vehicle").hidden = vehicle !== null && history !== null;
  showUnknown(vehicle === null);
  byId("to-fleet").hidden = byId("to-live").hidden = broker === null;
  if (broker) write(byId("broker"), `Broker ${broker}`);
  if (vehicle) showVehicle(feed.aged(vehicle));
  if (vehicles) showFleet(vehicles.map((listed) => feed.aged(listed)));
  if (work) showWork(work);
  if (history) showHistory(history);
}

let shownTitle = null;

function route() {
  const [title, url, periodS] = view();
  const sameView = shownTitle === `${title} ${periodS}`;
  shownTitle = `${title} ${periodS}`;
  document.title = `${title} · emsd`;
  byId("to-work").ariaCurrent = title === "Work list" ? "page" : null;
  byId("to-fleet").ariaCurrent = address().has("fleet") ? "page" : null;
  if (!sameView) scrollTo(0, 0);
  feed.follow(url, periodS, show, sameView);
  show();
}

addEventListener("hashchange", route);
// A hidden tab's timers are slowed, so what it last drew may be minutes old.
addEventListener("visibilitychange", show);
addEventListener("resize", show);
setInterval(() => feed.overdueS > LATE_AFTER_S - 1 && show(), WATCH_PERIOD_MS);
route();
