// Asks the server once a second, and knows how old the answer is.

const PERIOD_MS = 1000;
const GIVE_UP_MS = 10000;
const LOST_AFTER_S = 4;

const clocks = () => ({ steady: performance.now(), wall: Date.now() });

// The steady clock may stop while a laptop sleeps, and the wall clock may be set back.
function secondsSince({ steady, wall }) {
  return Math.max(performance.now() - steady, Date.now() - wall) / 1000;
}

export const feed = {
  answer: null,
  askedAt: clocks(),
  following: null,

  follow(url, onAnswer) {
    this.following?.abort();
    this.following = new AbortController();
    this.answer = null;
    this.askedAt = clocks();
    this.poll(url, onAnswer, this.following.signal);
  },

  async poll(url, onAnswer, signal) {
    while (!signal.aborted) {
      const askedAt = clocks();
      const answer = await fetch(url, { signal: AbortSignal.timeout(GIVE_UP_MS) })
        .then((response) => (response.ok ? response.json() : null))
        .catch(() => null);
      if (answer && !signal.aborted) {
        Object.assign(this, { answer, askedAt });
        queueMicrotask(onAnswer);
      }
      const waitMs = PERIOD_MS - 1000 * secondsSince(askedAt);
      await new Promise((resolve) => setTimeout(resolve, waitMs));
    }
  },

  get silenceS() {
    return secondsSince(this.askedAt);
  },

  get lost() {
    return this.silenceS > LOST_AFTER_S;
  },

  // The vehicle as it stands now, rather than when the server answered.
  aged(vehicle) {
    const age_s = vehicle.age_s === null ? null : vehicle.age_s + this.silenceS;
    let link = this.lost ? "no_server" : vehicle.link;
    if (link === "live" && age_s > this.answer.stale_after_s) link = "stale";
    return { ...vehicle, age_s, link };
  },
};
