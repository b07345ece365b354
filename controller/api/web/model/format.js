// Figures, times and lists in words.

const IN_FULL = new Intl.NumberFormat("en", { maximumSignificantDigits: 12 });
const ROUGHLY = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
const TIME = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DATE = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium" });
const ORDER = new Intl.Collator("en", { numeric: true });
const MOST_LISTED = 10;

export const timeZone = TIME.resolvedOptions().timeZone;

/** For what a user has given, and for counts. */
export const exact = (value) => IN_FULL.format(value);

/** For what was measured or worked out: three digits, however small it is. */
export const measured = (value) => (value >= 100 ? exact(Math.round(value)) : ROUGHLY.format(value));

export function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  return `${share < 0.1 ? Math.round(1000 * share) / 10 : Math.round(100 * share)}%`;
}

export const count = (amount, one, many = `${one}s`) => `${exact(amount)} ${amount === 1 ? one : many}`;

/** In the browser's time zone, with the date unless that is today's. */
export function moment(time) {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? TIME.format(date) : `${DATE.format(date)}, ${TIME.format(date)}`;
}

/** The controller's words give times in UTC. */
export const withLocalTimes = (text) => text.replaceAll(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (time) => moment(time));

export function span(startsAt, endsAt) {
  return joined([startsAt && `from ${moment(startsAt)}`, endsAt && `until ${moment(endsAt)}`], " ");
}

/** Leaves out the parts that are missing. */
export const joined = (parts, separator) => parts.filter(Boolean).join(separator);

export function listed(names) {
  const more = names.length > MOST_LISTED ? ` and ${exact(names.length - MOST_LISTED)} more` : "";
  return names.slice(0, MOST_LISTED).join(", ") + more;
}

export const capitalized = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** Puts s2 before s10. */
export const inNaturalOrder = ORDER.compare;
