// The fields of the form. Each has the API's name, and knows how its value is shown and read again.

import { endsNamed, linksNamed, nodesNamed } from "./names.js";

const text = { type: "text", show: (value) => value ?? "", read: (typed) => typed.trim() || undefined };
const choice = { ...text, type: "select" };
const tick = { type: "checkbox", show: Boolean, read: Boolean };
const number = {
  type: "number",
  show: (value) => String(value ?? ""),
  read: (typed) => (typed === "" ? undefined : Number(typed)),
};
const minutes = { ...number, show: () => "", read: (typed) => (typed === "" ? undefined : 60 * typed) };
const names = (understand) => ({
  ...text,
  show: (ids) => ids?.join("; ") ?? "",
  read: (typed, network) => (typed.trim() ? understand(typed, network) : undefined),
});
const oneEnd = { ...text, read: (typed, network) => endsNamed(typed, network).join(", ") };

/** The browser shows and takes local times, and the API's have an offset. */
export const time = {
  type: "datetime-local",
  show(value) {
    if (!value) return "";
    const date = new Date(value);
    return new Date(date - 60_000 * date.getTimezoneOffset()).toISOString().slice(0, 19).replace(/:00$/, "");
  },
  read: (typed) => (typed ? new Date(typed).toISOString() : undefined),
};

/** A field is `of` the request, of its flow or of the flow's match. `isForNew` keeps it out of a change. */
export const FIELDS = [
  { name: "source", label: "From", of: "flow", ...oneEnd },
  { name: "destinations", label: "To", of: "flow", ...names(endsNamed) },
  { name: "bandwidth_mbps", label: "Mbit/s", of: "flow", ...number },
  { name: "max_mbps", label: "Borrow up to", of: "flow", ...number },
  { name: "max_delay_ms", label: "Max delay, ms", of: "flow", ...number },
  { name: "ip_proto", label: "Traffic", of: "match", ...number, type: "select" },
  { name: "src_port", label: "Source port", of: "match", ...number },
  { name: "dst_port", label: "Destination port", of: "match", ...number },
  { name: "dscp", label: "DSCP", of: "match", ...number },
  { name: "group", label: "Group address", of: "flow", ...text },
  { name: "protect", label: "With a backup path", of: "flow", ...tick },
  { name: "two_way", label: "Both ways", of: "flow", ...tick, isForNew: true },
  { name: "avoid_links", label: "Avoid links", of: "flow", ...names(linksNamed) },
  { name: "avoid_nodes", label: "Avoid switches", of: "flow", ...names(nodesNamed) },
  { name: "path", label: "Path", of: "flow", ...names(nodesNamed) },
  { name: "vlan", label: "VLAN", of: "flow", ...number },
  { name: "packet_bytes", label: "Packet bytes", of: "flow", ...number },
  {
    name: "class",
    label: "Class",
    of: "flow",
    ...choice,
    show: (value) => (value === "qos" ? "" : (value ?? "")),
  },
  { name: "id", label: "Name", of: "request", ...text, isForNew: true },
  {
    name: "priority",
    label: "Priority",
    of: "request",
    ...number,
    show: (value) => String(value || ""),
    unset: 0,
  },
  { name: "preempt", label: "May displace others", of: "request", ...tick },
  { name: "starts_at", label: "Starts", of: "request", ...time },
  { name: "ends_at", label: "Ends", of: "request", ...time },
  { name: "duration_s", label: "Or lasts, min", of: "request", ...minutes },
];

export const FIELD = Object.fromEntries(FIELDS.map((field) => [field.name, field]));
