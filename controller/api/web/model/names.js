// Understands the names of switches, hosts and links as people type them.
//
// Case does not matter, a lab's name serves as well as the node's, and a link's ends may come in either
// order. What is not understood goes to the controller as it was typed, which then says what is wrong with
// it.

const folded = (name) =>
  name
    .trim()
    .toLowerCase()
    .replaceAll(/\s*([-,])\s*/g, "$1");

/** Each of these returns the ids that a list of names stands for. */
export function nodesNamed(text, network) {
  return resolve(text, nodeSpellings(network));
}

export function endsNamed(text, network) {
  const nodes = nodeSpellings(network);
  const tenants = nodes.map(([spelling, id]) => [`${spelling}/*`, `${id}/*`]);
  const hosts = network.hosts.filter((host) => host.name).map(({ name }) => [name, name]);
  return resolve(text, [...nodes, ...hosts, ...tenants]);
}

export function linksNamed(text, network) {
  const byEnds = network.links.flatMap(({ id, source, target }) => [
    [`${source}-${target}`, id],
    [`${target}-${source}`, id],
  ]);
  return resolve(text, [...network.links.map(({ id }) => [id, id]), ...byEnds]);
}

/** A trace needs one host, so for all those of a node or of an IPv4 prefix it takes the first. */
export function someHostOf(name, network) {
  const [, base, length] = name.match(/^(.+)\/(\*|\d+)$/) ?? [];
  const prefixOf = (ip) =>
    Math.floor(ip.split(".").reduce((sum, part) => 256 * sum + +part, 0) / 2 ** (32 - length));
  const isMeant = (host) => (length === "*" ? host.node === base : prefixOf(host.ip) === prefixOf(base));
  return (base && network.hosts.find(isMeant)?.ip) ?? name;
}

function nodeSpellings({ nodes }) {
  const inALab = nodes.filter((node) => node.lab_name).map((node) => [node.lab_name, node.id]);
  return [...nodes.map(({ id }) => [id, id]), ...inALab];
}

/**
 * Names are separated by commas or semicolons. Some hold a comma themselves, so the longest known one wins.
 */
function resolve(text, spellings) {
  const known = Map.groupBy(spellings, ([spelling]) => folded(spelling));
  const parts = text.split(/(?<=[;,])/);
  const ids = [];
  while (parts.length) {
    const nameOf = (length) => parts.slice(0, length).join("").replace(/[;,]$/, "").trim();
    const length = parts.findLastIndex((_, last) => known.has(folded(nameOf(last + 1)))) + 1 || 1;
    const name = nameOf(length);
    const meant = known.get(folded(name))?.map(([, id]) => id) ?? [name];
    ids.push(...(meant.includes(name) ? [name] : meant));
    parts.splice(0, length);
  }
  return [...new Set(ids.filter(Boolean))];
}
