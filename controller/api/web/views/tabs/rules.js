// The tables of what switches say that they hold: one switch's rules and groups, and the rules that a trace
// met.

import { count, exact, joined } from "../../model/format.js";
import { figure, prose, table, words } from "./table.js";

/** Lets a long match or list of actions wrap. */
const spaced = (text) => text.replaceAll(/,(?! )/g, ", ");
const timeout = (seconds) => (seconds ? exact(seconds) : "none");

const RULE = [
  figure("Table", (rule) => rule.table),
  figure("Priority", (rule) => rule.priority, String),
  prose("Match", (rule) => spaced(rule.match)),
  prose("Actions", (rule) => spaced(joined([rule.actions, ...usedBy(rule)], "; "))),
  figure("Packets", (rule) => rule.packets),
];
const OWNER = prose("Owner", (rule) => rule.owner);

function usedBy({ groups = [], meter }) {
  return [
    ...groups.map(({ id, type, buckets }) => `group ${id} (${type}): ${buckets.join(" | ")}`),
    meter && `meter ${meter.id}: ${meter.rate ?? "several bands"}, ${exact(meter.dropped_packets)} dropped`,
  ];
}

export function rulesTab(state) {
  const { rules, listedSwitch } = state;
  return table(state, {
    columns: [
      ...RULE,
      figure("Bytes", (rule) => rule.bytes),
      figure("Age, s", (rule) => rule.age_s),
      figure("Idle timeout, s", (rule) => rule.idle_timeout_s, timeout),
      figure("Hard timeout, s", (rule) => rule.hard_timeout_s, timeout),
      OWNER,
    ],
    // The Groups tab has their buckets.
    rows: rules
      .map((rule) => ({ ...rule, groups: [] }))
      .sort((a, b) => a.table - b.table || b.priority - a.priority),
    idOf: (rule) => `${rule.table} ${rule.priority} ${rule.match}`,
    caption: `Switch ${listedSwitch} says that it holds ${count(rules.length, "rule")}.`,
  });
}

export function groupsTab(state) {
  const { groups, listedSwitch } = state;
  const bucket = (group) => (actions, place) =>
    spaced(actions) + (group.bucket_bytes ? ` (${count(group.bucket_bytes[place] ?? 0, "byte")})` : "");
  return table(state, {
    columns: [
      figure("Group", (group) => group.id, String),
      words("Type", (group) => group.type),
      figure("Bytes of all buckets", (group) => group.bucket_bytes?.reduce((sum, bytes) => sum + bytes, 0)),
      prose("Buckets", (group) => group.buckets.map(bucket(group)).join(" | ")),
    ],
    rows: groups,
    idOf: (group) => group.id,
    caption: `Switch ${listedSwitch} says that it holds ${count(groups.length, "group")}. Groups have no timeouts.`,
  });
}

export function traceTab(state) {
  const hops = state.traces.flatMap((trace) => trace.hops);
  const rules = hops.flatMap(({ node, rules }) => rules.map((rule) => ({ ...rule, node })));
  return table(state, {
    columns: [words("Switch", (rule) => rule.node), ...RULE, OWNER],
    rows: rules.map((rule, step) => ({ ...rule, step })),
    idOf: (rule) => rule.step,
    empty: "The packet met no rule.",
  });
}
