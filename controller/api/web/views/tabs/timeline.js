// Bookings and drains on a timeline, each as a bar from its start to its end.

import { chooseTimelineHours, toggle } from "../../actions/selecting.js";
import { subjectOf } from "../../model/drains.js";
import { exact, joined, span, timeZone } from "../../model/format.js";
import { inWords, keyOf } from "../../model/selection.js";
import { axisOf, fittingHours, LENGTHS } from "../../model/time-axis.js";
import { button, choice, moveByKeys } from "../controls.js";
import { classes, h } from "../dom.js";

export function timelineTab({ bookings, drains, selection, tabSearch, timelineHours }) {
  const wanted = tabSearch.trim().toLowerCase();
  const drainBars = (drains ?? []).map(drainBar).filter(({ title }) => title.toLowerCase().includes(wanted));
  const bars = [...drainBars, ...bookings.body.map(bookingBar)];
  const now = Date.now();
  const hours =
    timelineHours ??
    fittingHours(
      bars.flatMap((bar) => [bar.starts_at, bar.ends_at]),
      now,
    );
  const axis = axisOf(now, hours);

  const row = (bar, place) => {
    const tabindex = place ? -1 : 0;
    const chosen = keyOf(bar.subject) === keyOf(selection);
    const content = [
      h("span", { class: "name" }, bar.title),
      h("span", { class: "track" }, drawn(bar, axis)),
    ];
    const picker = button("pick", content, () => toggle(bar.subject), {
      tabindex,
      title: `${bar.title}, ${when(bar)}`,
    });
    return h("li", { key: bar.key, class: classes("", { chosen }) }, picker);
  };
  const tick = ({ at, text }) => h("span", { key: at, style: `left: ${at}%` }, text);
  const caption = [
    `Times are in ${timeZone}.`,
    bookings.body.length < bookings.total &&
      `These are ${bookings.body.length} of ${exact(bookings.total)} reservations.`,
  ];
  return [
    h(
      "div",
      { class: "caption" },
      choice("hours", "Time shown", LENGTHS, hours, chooseTimelineHours),
      joined(caption, " "),
    ),
    h(
      "div",
      { id: "timeline", style: `--now: ${axis.at(now)}%` },
      h("div", { class: "axis" }, h("span"), h("span", { class: "track" }, axis.ticks.map(tick))),
      h("ul", { onkeydown: moveByKeys }, bars.map(row)),
    ),
    !bars.length && h("p", { class: "lack quiet" }, "There is no reservation and no drain to show."),
  ];
}

function bookingBar(booking) {
  const subject = { kind: "reservation", id: booking.id };
  const title = `${booking.id}: ${booking.ends.replaceAll(" > ", " → ")}, ${exact(booking.mbps)} Mbit/s`;
  return { ...booking, key: booking.id, subject, title, style: "booking" };
}

function drainBar(drain) {
  const subject = subjectOf(drain);
  return {
    ...drain,
    key: `drain ${drain.id}`,
    subject,
    title: `Drain of ${inWords(subject)}`,
    style: "drain",
  };
}

function when({ state, reason, starts_at: startsAt, ends_at: endsAt }) {
  return joined([reason ? `⚠ ${state}` : state, span(startsAt, endsAt), !endsAt && "with no end"], " ");
}

/** Its words stand in the bar, or on the side that has room for them. */
function drawn(bar, axis) {
  const [left, right] = [
    bar.starts_at ? axis.at(bar.starts_at) : 0,
    bar.ends_at ? axis.at(bar.ends_at) : 100,
  ];
  const style = classes(`span ${bar.style}`, { scheduled: bar.state === "scheduled", unwell: bar.reason });
  const room = { inside: right - left, after: 100 - right, before: left };
  const side = room.inside > 45 ? "inside" : room.after > room.before ? "after" : "before";
  const place = { inside: `left: ${left}%`, after: `left: ${right}%`, before: `right: ${100 - left}%` }[side];
  return [
    left < 100 && h("span", { class: style, style: `left: ${left}%; width: ${right - left}%` }),
    h("small", { style: `${place}; max-width: ${room[side]}%` }, when(bar)),
  ];
}
