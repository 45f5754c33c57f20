// Chooses the view from the address, and says when the server or the broker is gone.

import { feed } from "./feed.js";
import { showFleet } from "./fleet.js";
import { byId, duration, notify, write } from "./text.js";
import { showVehicle } from "./vehicle.js";

const WATCH_PERIOD_MS = 500;
// Answers come each second, and each is drawn. Longer than this, and the ages need redrawing.
const LATE_AFTER_S = 1.5;

const chosenId = () => new URLSearchParams(location.hash.slice(1)).get("vehicle");

function outage() {
  if (feed.lost) {
    const silence = duration(feed.silenceS);
    return `The dashboard server has not answered for ${silence}. Nothing here is live.`;
  }
  const { broker, broker_problem } = feed.answer ?? {};
  return broker_problem ? `No broker at ${broker}: ${broker_problem}. Nothing here is live.` : "";
}

function show() {
  const { broker, vehicles, vehicle } = feed.answer ?? {};
  notify(byId("outage"), outage());
  byId("outage").dataset.link = feed.lost ? "no_server" : "no_broker";
  byId("fleet").hidden = !vehicles;
  byId("vehicle").hidden = !vehicle;
  byId("unknown-vehicle").hidden = vehicle !== null;
  if (broker) write(byId("broker"), `Broker ${broker}`);
  if (vehicle) showVehicle(feed.aged(vehicle));
  if (vehicles) showFleet(vehicles.map((listed) => feed.aged(listed)));
  if (vehicles?.length && !location.hash) {
    // A lone vehicle needs no list.
    if (vehicles.length > 1) history.replaceState(null, "", "#fleet");
    else location.replace(`#vehicle=${encodeURIComponent(vehicles[0].id)}`);
  }
}

function route() {
  const id = chosenId();
  document.title = `${id ?? "Fleet"} · emsd`;
  feed.follow(id === null ? "api/fleet" : `api/vehicle?id=${encodeURIComponent(id)}`, show);
  show();
}

addEventListener("hashchange", route);
// A hidden tab's timers are slowed, so what it last drew may be minutes old.
addEventListener("visibilitychange", show);
setInterval(() => feed.silenceS > LATE_AFTER_S && show(), WATCH_PERIOD_MS);
route();
