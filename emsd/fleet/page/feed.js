// Asks the server again and again, and knows how old the answer is.

const RETRY_S = 1;
const GIVE_UP_MS = 10000;
const LOST_AFTER_S = 3;

const clocks = () => ({ steady: performance.now(), wall: Date.now() });

// The steady clock may stop while a laptop sleeps, and the wall clock may be set back.
function secondsSince({ steady, wall }) {
  return Math.max(performance.now() - steady, Date.now() - wall) / 1000;
}

export const feed = {
  answer: null,
  askedAt: clocks(),
  following: null,
  periodS: 1,
  refusal: "", // the server's own words, such as that the database is down

  // With `keep`, the old answer stays until the new one is here, so that a filter does not flicker.
  follow(url, periodS, onAnswer, keep) {
    this.following?.abort();
    Object.assign(this, { following: new AbortController(), periodS, refusal: "" });
    if (!keep || !this.answer) Object.assign(this, { answer: null, askedAt: clocks() });
    this.poll(url, onAnswer, this.following.signal);
  },

  async poll(url, onAnswer, signal) {
    while (!signal.aborted) {
      const askedAt = clocks();
      const { answer, refusal = "" } = await fetch(url(), { signal: AbortSignal.timeout(GIVE_UP_MS) })
        .then(async (response) => {
          if (response.ok) return { answer: await response.json() };
          const ours = response.headers.get("Content-Type")?.startsWith("text/plain");
          return ours ? { refusal: await response.text() } : {};
        })
        .catch(() => ({}));
      if (signal.aborted) return;
      Object.assign(this, { refusal }, answer && { answer, askedAt });
      queueMicrotask(onAnswer);
      const waitS = (answer ? this.periodS : RETRY_S) - secondsSince(askedAt);
      await new Promise((resolve) => setTimeout(resolve, 1000 * waitS));
    }
  },

  get overdueS() {
    return this.silenceS - this.periodS;
  },

  get silenceS() {
    return secondsSince(this.askedAt);
  },

  get lost() {
    return this.overdueS > LOST_AFTER_S;
  },

  // The vehicle as it stands now, rather than when the server answered.
  aged(vehicle) {
    const age_s = vehicle.age_s === null ? null : vehicle.age_s + this.silenceS;
    let link = this.lost ? "no_server" : vehicle.link;
    if (link === "live" && age_s > vehicle.stale_after_s) link = "stale";
    return { ...vehicle, age_s, link };
  },
};
