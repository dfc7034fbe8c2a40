// The topology. Each direction of a link is its own line, to the right of the way that it leads.

const STEPS = [[0.02, "#c9cfd8", "idle"], [0.5, "#56b4e9", "< 50%"], [0.75, "#0072b2", "< 75%"], [0.9, "#e69f00", "< 90%"], [Infinity, "#c1272d", "≥ 90%"]];
const UNKNOWN = "#8b94a3", DOWN = "#1c2430";
const MAX_HOSTS_SHOWN = 300;
const colourOf = (share) => STEPS.find(([below]) => share < below)[1];

// Joins the controller's links and hosts with the NMS's rates.
function networkOf(state) {
  const { topology, lost_links } = state.controller;
  const rates = new Map(state.links.map((link) => [linkKey(link), link])), down = new Set([...state.down, ...lost_links].map(linkKey));
  // A segment is drawn as a node of its own, with a line from each of its ports.
  const segments = topology.segments.map((_, number) => `LAN ${number + 1}`);
  const spokes = topology.segments.flatMap((each, number) => each.ports.map((port) => ({ ...port, peer: segments[number], spoke: true })));
  const shared = new Set(spokes.map(linkKey)), cables = [...topology.links, ...lost_links].filter((link) => !shared.has(linkKey(link)));
  const trunks = [...cables, ...spokes].sort((a, b) => linkKey(a).localeCompare(linkKey(b))).map((link) => ({
    ...link, key: linkKey(link), rate: rates.get(linkKey(link)), down: down.has(linkKey(link)),
    name: `${switchName(link.switch)} → ${link.spoke ? link.peer : switchName(link.peer)}`,
  }));
  const hosts = topology.hosts.map((host) => {
    const label = host.addresses.find((address) => !address.includes(":")) ?? host.addresses[0] ?? host.mac;
    if (host.segment != null) return { ...host, label, switch: segments[host.segment], key: host.mac };
    return { ...host, label, key: linkKey(host), rate: rates.get(linkKey(host)), name: `${switchName(host.switch)} → ${label}` };
  });
  const present = new Set([...state.switches, ...(state.controller.problem && state.switches.length ? [] : topology.switches.map((each) => each.id))]);
  const switches = [...new Set([...present, ...[...trunks, ...hosts].flatMap((link) => [link.switch, link.peer ?? link.switch])])].filter((id) => !segments.includes(id)).sort();
  const names = new Map([...trunks, ...hosts].filter((link) => link.name).map((link) => [link.key, link.name]));
  const nameOf = (link) => names.get(linkKey(link)) ?? `${switchName(link.switch)} port ${link.port}`;
  // The controller learns of a host only once it sends, so a port with no link counts as a host's.
  const linked = new Set(trunks.map((link) => link.key));
  const edge = new Set([...hosts, ...state.links.filter((link) => !linked.has(linkKey(link)))].map((link) => link.switch));
  return { cluster: clusterOf(topology), switches, segments, cables, present, trunks, hosts, edge, nameOf };
}

function drawLink(link, [x1, y1], [x2, y2], aside, gap, view, earlier = 0) {
  const length = Math.hypot(x2 - x1, y2 - y1) || 1, ux = (x2 - x1) / length, uy = (y2 - y1) / length;
  const at = (along, right = 0) => [x1 + ux * along - uy * (aside + right), y1 + uy * along + ux * (aside + right)];
  const share = link.down ? null : use(link.rate), lit = view.lit?.has(link.key);
  const colour = link.down ? DOWN : share == null ? UNKNOWN : colourOf(share);
  const width = Math.max(lit ? 3.5 : 0.6, 1.6 * view.scale + 2.6 * Math.min(share ?? 0, 1));
  const d = `M${at(0)}L${at(length)}`, tip = Math.max(length - gap, length / 2), size = 1.5 * width + 2;
  const says = link.down ? "down" : `${rate(link.rate?.used_bps)} of ${rate(link.rate?.capacity_bps)}${link.rate?.stale ? " (stale)" : ""}`;
  const idle = link.in_use === false;
  const [tx, ty] = at((0.45 + (link.spoke ? 0.15 * (earlier % 3) : 0)) * length, 16);
  return svg("g", { class: `link${view.lit && !lit ? " dimmed" : ""}${lit ? " lit" : ""}`, "data-link": link.key, stroke: colour, onpointerdown: () => view.choose(link) },
    svg("title", {}, `${link.name} (port ${link.port}): ${says}${idle ? "; blocked, as it would close a loop" : ""}`),
    svg("path", { d, class: "hit", "stroke-width": Math.max(4, 2 * aside) }),
    svg("path", { d, "stroke-width": width, "stroke-dasharray": link.down ? "2 4" : share == null || link.rate.stale ? "7 4" : null }),
    view.scale > 0.5 || lit ? svg("path", { d: `M${at(tip)}L${at(tip - 2.5 * size, size)}L${at(tip - 2.5 * size)}Z`, fill: colour }) : null,
    view.labelled && link.peer ? svg("text", { x: tx, y: ty, class: "caption" }, link.down ? "down" : idle ? "blocked" : percent(share)) : null);
}

// The angle in the middle of the widest gap between the lines from a node to others.
function openSide([x, y], others) {
  const angles = others.map(([ox, oy]) => Math.atan2(oy - y, ox - x)).sort((a, b) => a - b);
  const gaps = angles.map((angle, number) => (angles[number + 1] ?? angles[0] + 2 * Math.PI) - angle), widest = Math.max(...gaps);
  return angles[gaps.indexOf(widest)] + widest / 2;
}

// `lit` is null, or the keys of the links to pick out.
function drawMap(network, lit, choose) {
  const map = $("map"), { width, height } = map.getBoundingClientRect(), { trunks } = network, switches = [...network.switches, ...network.segments];
  if (!switches.length) return map.replaceChildren(svg("text", { x: width / 2, y: height / 2, class: "caption" }, "No switch has connected yet."));
  const index = new Map(switches.map((id, number) => [id, number])), neighbours = switches.map(() => new Set());
  for (const link of trunks) {
    neighbours[index.get(link.switch)].add(index.get(link.peer));
    neighbours[index.get(link.peer)].add(index.get(link.switch));
  }
  const edge = [...switches.keys()].filter((number) => network.edge.has(switches[number]));
  const { places, rows } = layOut(neighbours.map((near) => [...near].sort((a, b) => a - b)), edge);
  const room = rows ? width / edge.length : Math.sqrt(width * height / switches.length) / 2;
  const radius = Math.max(3, Math.min(17, 0.42 * room)), reach = 2 * radius + 14, captions = network.hosts.length <= 16 && radius > 15;
  const padX = rows ? radius : reach + (captions ? 30 : 8), padY = reach + (captions ? 22 : 8), top = rows ? (network.cluster ? 1.35 : 1) * radius + 4 : padY;
  const place = (id) => [padX + places[index.get(id)][0] * (width - 2 * padX), top + places[index.get(id)][1] * (height - top - padY)];
  const view = { lit, choose, scale: Math.min(1, Math.sqrt(60 / (trunks.length || 1)), radius / 12), labelled: trunks.length <= 24 };

  const lines = [], nodes = [], parallel = new Map();
  for (const link of trunks) {
    const pair = link.switch + link.peer, earlier = parallel.get(pair) ?? 0;
    parallel.set(pair, earlier + 1);
    lines.push([link, drawLink(link, place(link.switch), place(link.peer), view.scale * (3.5 + 7 * earlier), (link.spoke ? 1.3 : 1) * radius + 3, view, earlier)]);
  }
  const hosts = network.hosts.length <= MAX_HOSTS_SHOWN ? network.hosts : [];
  for (const host of hosts) {
    const siblings = hosts.filter((other) => other.switch === host.switch).sort((a, b) => a.port - b.port);
    const offset = (siblings.indexOf(host) + 0.5) / siblings.length - 0.5, [x, y] = place(host.switch), side = Math.min(0.6 * radius, rows ? 0.55 * room / siblings.length : 99);
    const onSegment = host.segment != null;
    const facing = onSegment ? openSide([x, y], [...neighbours[index.get(host.switch)]].map((number) => place(switches[number]))) : Math.atan2(y - height / 2, x - width / 2 || -1);
    const angle = facing + (onSegment ? 2.6 : 1.8) * offset;
    const [hx, hy] = rows ? [x + 0.8 * room * offset, y + reach] : [x + reach * Math.cos(angle), y + reach * Math.sin(angle)];
    // No switch counts what a bridge passes to its hosts.
    const tie = { d: `M${x},${y}L${hx},${hy}`, class: `tie${lit && !lit.has(host.key) ? " dimmed" : ""}` };
    lines.push([host, onSegment ? svg("path", tie) : drawLink(host, [x, y], [hx, hy], 0, side / 2, view)]);
    nodes.push(svg("rect", { x: hx - side / 2, y: hy - side / 2, width: side, height: side, class: "host" }, svg("title", {}, `${host.label} (${host.mac})`)));
    if (captions) nodes.push(svg("text", { x: hx, y: hy + (hy < y - 5 ? -14 : 14), class: "caption" }, host.label));
  }
  for (const id of network.segments) {
    const [x, y] = place(id);
    nodes.push(svg("rect", { x: x - 1.3 * radius, y: y - 0.6 * radius, width: 2.6 * radius, height: 1.2 * radius, rx: 3, class: "segment" }, svg("title", {}, `${id}: a shared segment, such as a plain bridge`)));
    if (radius >= 10) nodes.push(svg("text", { x, y, class: "name" }, id));
  }
  for (const id of network.switches) {
    const [cx, cy] = place(id), gone = network.present.has(id) ? "" : " gone";
    const title = (more) => svg("title", {}, `${switchName(id)} (${id})${more}`), owned = network.cluster && !gone;
    const owner = network.cluster?.owners[id], look = owned ? lookOf(network.cluster, owner) : null;
    if (owned) nodes.push(fill(drawOwned(look, cx, cy, radius), { "data-switch": id }, [title(owner == null ? ": no owner" : `: owned by ${owner}`)]));
    else nodes.push(svg("circle", { cx, cy, r: radius, class: `switch${gone}` }, title(gone && ": disconnected")));
    if (radius >= 10) nodes.push(svg("text", { x: cx, y: cy, class: `name${gone}${look?.light ? " dark" : ""}`, stroke: look?.colour }, switchName(id).slice(-4)));
  }
  const weight = (link) => (lit?.has(link.key) ? 9 : link.down ? 5 : use(link.rate) ?? 0);  // the busiest on top
  map.replaceChildren(...lines.sort(([a], [b]) => weight(a) - weight(b)).map(([, line]) => line), ...nodes);
}
