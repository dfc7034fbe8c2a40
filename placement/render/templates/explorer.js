// Names from the topology reach the page through textContent alone, so markup in them stays text.

const $ = id => document.getElementById(id);
const data = JSON.parse($("data").textContent);
const [WIDTH, HEIGHT, STEPS] = [640, 400, 200];
const PALETTE = ["#1f77b4", "#ff7f0e", "#2ca02c", "#9467bd", "#8c564b", "#e377c2", "#bcbd22", "#17becf", "#393b79", "#7f7f7f"];
const RAMP = [[68, 1, 84], [59, 82, 139], [33, 145, 140], [94, 201, 98], [240, 215, 30]];

const extent = values => values.reduce(([low, high], value) => [Math.min(low, value), Math.max(high, value)], [Infinity, -Infinity]);
const share = (value, [low, high]) => high > low ? (value - low) / (high - low) : 0.5;
const show = value => value === null ? "-" : String(Number(value.toPrecision(4)));
const bestOf = list => list.reduce((best, each) => (each.rank ?? Infinity) < (best.rank ?? Infinity) ? each : best, list[0]);

const ranges = data.labels.map((_, column) => extent(data.front.map(each => each.values[column])));
const state = { chosen: bestOf(data.front), shown: data.front, nodes: new Set(), controllers: new Set(), zoom: 1, pan: [0, 0] };

function add(parent, tag, attributes = {}, text = null) {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  if (text !== null) element.textContent = text;
  return parent.appendChild(element);
}

function ramp(fraction) {
  const at = Math.min(fraction, 0.9999) * (RAMP.length - 1), [from, to] = RAMP.slice(Math.floor(at));
  return `rgb(${from.map((value, index) => Math.round(value + (to[index] - value) * (at % 1)))})`;
}

function rampKey(parent, label, [low, high]) {
  parent.append(`${label}: ${show(low)} `);
  add(parent, "span", { class: "ramp" }).style.background = `linear-gradient(90deg, ${[0, 0.25, 0.5, 0.75, 1].map(ramp)})`;
  parent.append(` ${show(high)}. `);
}

function ticks([low, high]) {
  if (high <= low) return [low];
  const power = 10 ** Math.floor(Math.log10((high - low) / 8));
  const step = power * [1, 2, 5, 10].find(factor => (high - low) / (factor * power) <= 8);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

const filters = data.labels.map((label, column) => {
  const row = add($("filters"), "tr"), [low, high] = ranges[column];
  add(row, "th", {}, label);
  const ends = [0, STEPS].map(value => {
    const cell = add(row, "td"), name = `${label} ${value ? "to" : "from"}`;
    const input = add(cell, "input", { type: "range", min: 0, max: STEPS, value, "aria-label": name }), output = add(cell, "output");
    input.addEventListener("input", drawFront);
    return { input, output, limit: () => Number(input.value) === STEPS ? high : low + (high - low) * input.value / STEPS };
  });
  return { ends, value: add(row, "td") };
});

function undominated(placements, columns) {
  const sum = each => columns.reduce((total, column) => total + share(each.values[column], ranges[column]), 0);
  const beats = (a, b) => columns.every(c => a.values[c] <= b.values[c]) && columns.some(c => a.values[c] < b.values[c]);
  const kept = [];
  for (const each of [...placements].sort((a, b) => sum(a) - sum(b))) if (!kept.some(other => beats(other, each))) kept.push(each);
  return kept;
}

function drawFront() {
  const [x, y, colour, size] = ["x", "y", "colour", "size"].map(id => Number($(id).value));
  const limits = filters.map(filter => filter.ends.map(end => {
    end.output.textContent = show(end.limit());
    return end.limit();
  }));
  state.shown = data.front.filter(each => limits.every(([low, high], column) => low <= each.values[column] && each.values[column] <= high));
  if ($("project").checked) state.shown = undominated(state.shown, [x, y, colour, size].filter(column => column >= 0));

  const svg = $("front"), across = value => 76 + share(value, ranges[x]) * (WIDTH - 100), up = value => HEIGHT - 56 - share(value, ranges[y]) * (HEIGHT - 74);
  svg.replaceChildren();
  for (const value of ticks(ranges[x])) {
    add(svg, "line", { x1: across(value), x2: across(value), y1: 4, y2: HEIGHT - 42, stroke: "#e8ebef" });
    add(svg, "text", { x: across(value), y: HEIGHT - 26, "text-anchor": "middle" }, show(value));
  }
  for (const value of ticks(ranges[y])) {
    add(svg, "line", { x1: 62, x2: WIDTH - 8, y1: up(value), y2: up(value), stroke: "#e8ebef" });
    add(svg, "text", { x: 57, y: up(value) + 4, "text-anchor": "end" }, show(value));
  }
  add(svg, "text", { x: WIDTH / 2 + 26, y: HEIGHT - 6, "text-anchor": "middle" }, data.labels[x]);
  add(svg, "text", { transform: `translate(12 ${HEIGHT / 2 - 20}) rotate(-90)`, "text-anchor": "middle" }, data.labels[y]);

  const base = Math.max(2, Math.min(7, 90 / Math.sqrt(state.shown.length)));
  const radius = each => base * (size < 0 ? 1 : 0.55 + share(each.values[size], ranges[size]));
  const place = each => ({ cx: across(each.values[x]), cy: up(each.values[y]) });
  for (const each of [...state.shown].sort((a, b) => radius(b) - radius(a))) {
    const fill = colour < 0 ? PALETTE[0] : ramp(share(each.values[colour], ranges[colour]));
    const dot = add(svg, "circle", { class: "dot", ...place(each), r: radius(each), fill, "fill-opacity": 0.85, "data-rank": each.rank });
    add(dot, "title", {}, [each.sites.map(site => data.names[site]).join("; "), ...data.labels.map((label, c) => `${label}: ${show(each.values[c])}`)].join("\n"));
    dot.addEventListener("click", () => choose(each));
  }
  add(svg, "circle", { ...place(state.chosen), r: radius(state.chosen) + 5, fill: "none", stroke: "#d55e00", "stroke-width": 2.5, "pointer-events": "none" });

  $("count").textContent = `${state.shown.length} of ${data.front.length} placements.`;
  $("front-key").replaceChildren();
  if (colour >= 0) rampKey($("front-key"), data.labels[colour], ranges[colour]);
  if (size >= 0) $("front-key").append(`Larger points have a higher ${data.labels[size]}.`);
  $("recommend").disabled = !state.shown.length;
}

const [spanX, spanY] = [0, 1].map(axis => extent(data.points.map(point => point[axis])));
const fit = Math.min((WIDTH - 80) / (spanX[1] - spanX[0] || 1e-9), (HEIGHT - 50) / (spanY[1] - spanY[0] || 1e-9));

function drawMap() {
  const svg = $("map"), { owners, latency } = state.served, sites = state.chosen.sites, byLatency = $("paint").value === "latency";
  const points = data.points.map(([x, y]) => [
    WIDTH / 2 + state.pan[0] + (x - (spanX[0] + spanX[1]) / 2) * fit * state.zoom,
    HEIGHT / 2 + state.pan[1] - (y - (spanY[0] + spanY[1]) / 2) * fit * state.zoom,
  ]);
  const crowding = points.length / state.zoom ** 2, small = Math.max(2.2, Math.min(6, 42 / Math.sqrt(crowding)));
  const scale = [0, extent(latency.map(value => value ?? 0))[1] || data.diameter || 1];
  svg.replaceChildren();
  for (const broken of [false, true]) {
    const links = data.links.filter(([a, b]) => (state.nodes.has(a) || state.nodes.has(b)) === broken);
    add(svg, "path", { d: links.map(([a, b]) => `M${points[a]}L${points[b]}`).join(""), stroke: broken ? "#e3b5b0" : "#bfc6cf", "stroke-dasharray": broken ? "3 3" : "none" });
  }
  const inOrder = [...data.names.keys()].sort((a, b) => sites.includes(a) - sites.includes(b));
  for (const node of inOrder) {
    const [cx, cy] = points[node], isSite = sites.includes(node), owner = owners[node], r = isSite ? 9 : small;
    const fill = state.nodes.has(node) ? "#ddd" : owner === null ? "white" : byLatency ? ramp(share(latency[node], scale)) : PALETTE[sites.indexOf(owner) % PALETTE.length];
    const stroke = isSite ? "#000" : owner === null && !state.nodes.has(node) ? "#c4261e" : "none";
    const mark = add(svg, "circle", { class: "node", cx, cy, r, fill, stroke, "stroke-width": 2, "data-node": node });
    const status = state.nodes.has(node) ? "failed" : owner === null ? "no controller in reach" : `served by ${data.names[owner]}, ${show(latency[node])} ${data.unit} away`;
    add(mark, "title", {}, `${data.names[node]}\n${status}`);
    if (state.nodes.has(node) || (isSite && state.controllers.has(node))) {
      add(svg, "path", { d: `M${cx - r} ${cy - r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`, stroke: "#c4261e", "stroke-width": 3, "pointer-events": "none" });
    }
  }
  for (const node of inOrder) {
    const [x, y] = points[node], isSite = sites.includes(node);
    if (isSite) add(svg, "text", { x, y: y + 3.5, class: "site" }, sites.indexOf(node) + 1);
    else if (crowding <= 40) add(svg, "text", { x: x + data.offsets[node][0], y: y - data.offsets[node][1] + 3 }, data.names[node]);
  }
  $("map-key").replaceChildren();
  if (byLatency) rampKey($("map-key"), `Latency (${data.unit})`, scale);
}

function update() {
  const { chosen } = state, intact = serve(data, chosen, new Set(), new Set());
  state.served = serve(data, chosen, state.nodes, state.controllers);
  $("heading").textContent = chosen.rank ? `Placement ranked ${chosen.rank}` : "A placement beyond the thresholds";
  $("sites").replaceChildren();
  for (const site of chosen.sites) add($("sites"), "li", {}, data.names[site]);
  filters.forEach((filter, column) => { filter.value.textContent = show(chosen.values[column]); });
  $("effects").replaceChildren();
  for (const [label, value] of Object.entries(intact.figures)) {
    const row = add($("effects"), "tr");
    add(row, "th", {}, label);
    for (const figure of [value, state.served.figures[label]]) add(row, "td", {}, show(figure));
  }
  drawMap();
}

function choose(placement) {
  state.chosen = placement;
  drawFront();
  update();
}

function toggleFailure(node) {
  const crossedSite = state.controllers.has(node) && state.chosen.sites.includes(node);
  const [failed, item] = $("fails").value === "node" ? [state.nodes, node] : [state.controllers, crossedSite ? node : state.served.owners[node]];
  if (item !== null && !failed.delete(item)) failed.add(item);
  update();
}

function enableMapGestures(svg) {
  const inMap = event => new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
  let drag = null;
  svg.addEventListener("pointerdown", event => { drag = { from: inMap(event), pan: state.pan, node: event.target.dataset.node, moved: false }; });
  svg.addEventListener("pointermove", event => {
    if (!drag) return;
    const at = inMap(event), shift = [at.x - drag.from.x, at.y - drag.from.y];
    drag.moved ||= Math.hypot(...shift) > 4;
    if (!drag.moved) return;
    state.pan = drag.pan.map((value, axis) => value + shift[axis]);
    drawMap();
  });
  window.addEventListener("pointerup", () => {
    if (drag && !drag.moved && drag.node !== undefined) toggleFailure(Number(drag.node));
    drag = null;
  });
  svg.addEventListener("wheel", event => {
    event.preventDefault();
    const at = inMap(event), zoom = Math.max(1, Math.min(200, state.zoom * (event.deltaY < 0 ? 1.3 : 1 / 1.3)));
    state.pan = [at.x - WIDTH / 2, at.y - HEIGHT / 2].map((value, axis) => zoom === 1 ? 0 : value - (value - state.pan[axis]) * zoom / state.zoom);
    state.zoom = zoom;
    drawMap();
  }, { passive: false });
}

["x", "y", "colour", "size"].forEach((id, index) => {
  if (index > 1) add($(id), "option", { value: -1 }, "none");
  data.labels.forEach((label, column) => add($(id), "option", { value: column }, label));
  $(id).value = index < data.labels.length ? index : index > 1 ? -1 : 0;
  $(id).addEventListener("change", drawFront);
});
$("project").addEventListener("change", drawFront);
$("paint").addEventListener("change", drawMap);
$("recommend").addEventListener("click", () => choose(bestOf(state.shown)));
$("unfilter").addEventListener("click", () => {
  for (const { ends } of filters) [ends[0].input.value, ends[1].input.value] = [0, STEPS];
  drawFront();
});
$("repair").addEventListener("click", () => {
  state.nodes.clear();
  state.controllers.clear();
  update();
});
enableMapGestures($("map"));
choose(state.chosen);
