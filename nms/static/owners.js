// Which member of a cluster owns each switch. Five shapes, each dark and light, tell ten members apart with no need of hue.
// The colours avoid the blues, orange and red of utilisation.

const CORNERS = {
  square: [[-0.9, -0.9], [0.9, -0.9], [0.9, 0.9], [-0.9, 0.9]],
  diamond: [[0, -1.2], [1.2, 0], [0, 1.2], [-1.2, 0]],
  up: [[0, -1.35], [1.3, 0.75], [-1.3, 0.75]],
  down: [[0, 1.35], [-1.3, -0.75], [1.3, -0.75]],
};
const LOOKS = [
  ["circle", "#117733"], ["square", "#f0e442", true], ["diamond", "#8a2f8f"], ["up", "#9fe3c5", true], ["down", "#5c3d1e"],
  ["circle", "#f9c2dc", true], ["square", "#332288"], ["diamond", "#c7e77b", true], ["up", "#0b5351"], ["down", "#d9c8fa", true],
].map(([shape, colour, light]) => ({ shape, colour, light }));
const NO_OWNER = { shape: "circle", colour: "#fff", light: true, dashes: "2 2" };

// A member keeps its look while the page is open, so that one that comes or goes does not change the others'.
const lookNumbers = new Map();

function numberMembers(names) {
  for (const name of names.filter((each) => !lookNumbers.has(each))) {
    const unused = (taken) => [...Array(taken.length + 1).keys()].find((number) => !taken.includes(number));
    let number = unused([...lookNumbers.values()]);
    if (number >= LOOKS.length) number = unused(names.map((each) => lookNumbers.get(each)));  // that of a member that has left
    for (const [other, its] of lookNumbers) if (its === number) lookNumbers.delete(other);
    lookNumbers.set(name, number);
  }
}

// Null for a single controller.
function clusterOf({ cluster, switches }) {
  if (!cluster) return null;
  const owners = switches.map((each) => each.owner);
  const names = [...new Set([...cluster.members, ...cluster.lost, ...owners.filter((name) => name != null)])].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  numberMembers(names);
  const count = (name) => owners.filter((owner) => owner === name).length;
  return {
    owners: Object.fromEntries(switches.map((each) => [each.id, each.owner])),
    members: names.map((name) => ({ name, number: lookNumbers.get(name), count: count(name), lost: cluster.lost.includes(name), asked: name === cluster.name })),
    ownerless: count(null),
  };
}

const lookOf = (cluster, name) => (name == null ? NO_OWNER : LOOKS[cluster.members.find((member) => member.name === name).number % LOOKS.length]);

function drawOwned({ shape, colour, dashes }, cx, cy, r) {
  const paint = { class: "owned", fill: colour, "stroke-dasharray": dashes };
  return shape === "circle" ? svg("circle", { cx, cy, r, ...paint })
    : svg("polygon", { points: CORNERS[shape].map(([x, y]) => `${cx + x * r},${cy + y * r}`).join(" "), ...paint });
}

function drawOwners(cluster) {
  $("owners").hidden = !cluster;
  if (!cluster) return;
  const switches = (count) => counted(count, "switch", "switches");
  const entry = (name, says, lost) => html("span", { class: lost ? "bad" : null },
    svg("svg", { "aria-hidden": true }, drawOwned(lookOf(cluster, name), 10, 10, 7.5)), html("bdi", {}, name ?? "no owner"), html("small", {}, ` ${says}`));
  $("owners").replaceChildren(html("b", {}, "Owners"),
    ...cluster.members.map(({ name, count, lost, asked }) => entry(name, [lost && "lost", (count || !lost) && switches(count), asked && "answers this NMS"].filter(Boolean).join(", "), lost)),
    ...(cluster.ownerless ? [entry(null, switches(cluster.ownerless))] : []));
}
