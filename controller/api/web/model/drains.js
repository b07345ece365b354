// Which drains concern a link or a switch.

export const subjectOf = (drain) =>
  drain.link ? { kind: "link", id: drain.link } : { kind: "node", id: drain.node };

/** Returns its own drains: the one `inForce`, if any, and those that are `scheduled`. */
export function drainsOf({ kind, id }, { drains }) {
  const own = (drains ?? []).filter((drain) => drain[kind] === id);
  const isScheduled = (drain) => drain.state === "scheduled";
  return { inForce: own.find((drain) => !isScheduled(drain)), scheduled: own.filter(isScheduled) };
}

/** Returns the end of a link that is drained as a whole switch, if there is one. */
export function drainedEnd({ kind, id }, state) {
  const link = kind === "link" && state.network.links.find((link) => link.id === id);
  return (link ? [link.source, link.target] : []).find(
    (end) => drainsOf({ kind: "node", id: end }, state).inForce,
  );
}
