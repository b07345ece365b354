// The axis of the timeline, which begins a little before now.

const HOUR_MS = 3_600_000;
const PAST_SHARE = 0.05;
const CLOCK = new Intl.DateTimeFormat("en-GB", { timeStyle: "short" });
const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });

/** How many hours it can show, with their names and the minutes between two ticks. */
export const LENGTHS = [
  [1, "Hour", 10],
  [6, "6 hours", 60],
  [24, "Day", 240],
  [168, "Week", 1440],
  [744, "Month", 7200],
];

/** The shortest length that shows all these times. */
export function fittingHours(times, now) {
  const last = Math.max(now, ...times.filter(Boolean).map(Date.parse));
  return (LENGTHS.find(([hours]) => now + (1 - PAST_SHARE) * hours * HOUR_MS >= last) ?? LENGTHS.at(-1))[0];
}

/**
 * `at` gives a time's place from 0 to 100. Ticks count on the local clock from midnight, so they stay round.
 */
export function axisOf(now, hours) {
  const start = now - PAST_SHARE * hours * HOUR_MS;
  const at = (time) => Math.min(100, Math.max(0, (100 * (new Date(time) - start)) / (hours * HOUR_MS)));
  const [, , stepMinutes] = LENGTHS.find(([length]) => length === hours);
  const ticks = [];
  for (let minutes = 0; ; minutes += stepMinutes) {
    const time = new Date(new Date(start).setHours(0, minutes, 0, 0));
    if (at(time) === 100) return { at, ticks };
    if (at(time) > 0) ticks.push({ at: at(time), text: (minutes % 1440 ? CLOCK : DAY).format(time) });
  }
}
