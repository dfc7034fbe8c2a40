// Polls the NMS, and keeps the page in step with it.

const POLL_MS = 1000, CHART_POINTS = 300, SHOWN_LINKS = 6, CHARTED_LINKS = 4;
let state = null, network = null, heardAt = 0, lost = false;
let chosen = null;  // {link} or {flow, path}
let chartKey = null, chartAsked = 0, edited = false;

// Rebuilding a part only when it has changed keeps its tooltips, focus and half-made clicks.
const drawn = new Map();
function whenChanged(name, inputs, draw) {
  const key = JSON.stringify(inputs);
  if (drawn.get(name) !== key) draw();
  drawn.set(name, key);
}

// A row has `cells`, and may have a `class`, `choose` for a click, and `dismiss` for a button.
function showTable(id, rows, empty) {
  whenChanged(id, rows, () => $(id).replaceChildren(...(rows.length ? rows : [{ cells: [empty], class: "quiet" }]).map((row) =>
    html("tr", { class: row.class, tabindex: row.choose && 0, onpointerdown: row.choose, onkeydown: (event) => event.key === "Enter" && row.choose?.() },
      ...row.cells.map((text, column) => html("td", { class: column ? "end" : null }, text)),
      row.dismiss ? html("td", { class: "end" }, html("button", { onclick: row.dismiss, title: "It is gone for good" }, "Forget")) : null))));
}

function showHealth() {
  const age = state?.time && state.now - state.time + (Date.now() - heardAt) / 1000, notes = [];
  const stale = lost || !state?.time || age > state.stale_after_s;
  if (lost) notes.push(`The NMS is unreachable.${state ? ` What you see is stale: it is ${ago(age || 0)} old.` : ""}`);
  else if (state.time && stale) notes.push(`The data is stale: the last measurement is ${ago(age)} old.`);
  if (!lost) {
    const { problem, time } = state.controller, staleLinks = state.links.filter((link) => link.stale).length;
    if (problem) notes.push(`The controller is unreachable. ${time ? `The topology, strategy and intents are ${ago(state.now - time)} old.` : "Links are drawn once it answers."}`);
    if (staleLinks) notes.push(`The data of ${staleLinks} link(s) is stale; they are dashed.`);
    notes.push(...state.problems.slice(0, 4).map((text) => withNames(text[0].toUpperCase() + text.slice(1)) + "."));
    if (state.problems.length > 4) notes.push(`${state.problems.length - 4} more problems are at /healthz.`);
  }
  document.body.classList.toggle("stale", stale);
  $("status").textContent = !state?.time ? "No data yet" : `${stale ? "Stale" : "Live"}: measured ${ago(age)} ago, every ${state.interval_s} s`;
  whenChanged("banner", notes, () => $("banner").replaceChildren(...notes.map((text) => html("li", {}, text))));
}

function showStrategy() {
  const { strategy, problem, locked } = state.controller;
  $("current").textContent = strategy?.name ?? "unknown";
  whenChanged("strategy", strategy?.available, () => $("strategy").replaceChildren(...(strategy?.available ?? []).map((name) => html("option", {}, name))));
  if (strategy && !edited) [$("strategy").value, $("reallocate").checked] = [strategy.name, strategy.reallocate];
  for (const id of ["strategy", "reallocate", "apply"]) $(id).disabled = Boolean(problem || locked || !strategy);
  if (locked) $("swapped").textContent = `Locked: ${locked}`;
}

const busiest = () => state.links.filter((link) => use(link) != null).sort((a, b) => use(b) - use(a));

function showTables() {
  $("open").textContent = `${state.open_alerts} open`;
  showTable("alerts", state.alerts.map((alert) => ({
    id: alert.id,
    cells: [withNames(alert.message), clock(alert.opened) + (alert.closed == null ? "" : `, for ${ago(alert.closed - alert.opened)}`)],
    class: alert.closed == null ? "bad" : "quiet",
    dismiss: alert.closed == null && alert.kind.endsWith("-down") ? () => ask(`alerts/${alert.id}`, {}, "DELETE") : undefined,
  })), "None so far.");
  $("count").textContent = state.flow_count ? `${state.flows.length} of ${state.flow_count}; click one for its path` : "";
  showTable("flows", state.flows.map((flow) => ({
    cells: [flowName(flow), rate(flow.rate_bps)],
    class: chosen?.flow && flowName(chosen.flow) === flowName(flow) ? "chosen" : null,
    choose: () => choose({ flow: fiveTuple(flow) }),
  })), "No flow is running.");
  showTable("links", busiest().slice(0, SHOWN_LINKS).map((link) => ({
    cells: [network.nameOf(link) + (link.stale ? " (stale)" : ""), rate(link.used_bps), percent(use(link))],
    class: chosen?.link && linkKey(chosen.link) === linkKey(link) ? "chosen" : null,
    choose: () => chooseLink(link),
  })), "No rate is known yet.");
  showTable("intents", state.controller.intents.map((intent) => ({
    cells: [`${intent.id}: ${flowName({ ...intent, protocol: intent.protocol ?? "", src: intent.src ?? "any", dst: intent.dst ?? "any" }).trim()}`, `≥ ${rate(intent.min_bps)}`, intent.state],
    class: intent.state === "unmet" ? "bad" : null,
  })), "None.");
}

function showMap() {
  const { flow, path, link } = chosen ?? {};
  let lit = link ? [linkKey(link)] : null, says = "Click a link or a flow to see its history. A host's link shows what the host receives.";
  if (link) says = `${network.nameOf(link)}, from port ${link.port}. Click it again to see all.`;
  if (flow) says = `${flowName(flow)}: ${!path ? "its path is unknown" : path.path.length ? path.path.map(switchName).join(" → ") : "it has ended"}`;
  if (path?.path.length) {
    lit = path.ports.map((port, hop) => `${path.path[hop]}:${port}`);
    const receivers = network.hosts.filter((host) => host.addresses.includes(flow.dst));
    const toSegment = network.trunks.filter((each) => each.spoke && each.in_use && each.switch === path.path.at(-1) && receivers.some((host) => host.switch === each.peer));
    lit.push(...[...receivers, ...toSegment].map((each) => each.key));
  }
  $("selection").textContent = says;
  $("size").textContent = [
    counted(network.switches.length, "switch", "switches"), counted(Math.ceil(network.cables.length / 2), "link"),
    network.segments.length && counted(network.segments.length, "shared segment"), counted(network.hosts.length, "host"),
  ].filter(Boolean).join(", ");
  whenChanged("owners", network.cluster, () => drawOwners(network.cluster));
  whenChanged("map", [network, [...network.present], lit, innerWidth, innerHeight], () => drawMap(network, lit && new Set(lit), chooseLink));
}

function historyQuery() {
  const seconds = Number($("range").value), subject = chosen?.flow ? "flows" : "links";
  return { seconds, subject, start: state.now - seconds, filter: chosen?.flow ?? chosen?.link ?? {} };
}

async function showChart() {
  const { seconds, subject, start, filter } = historyQuery(), end = state.now, step_s = seconds / CHART_POINTS;
  const key = JSON.stringify([filter, seconds, innerWidth, Math.floor(end / Math.max(2, step_s))]);
  if (key === chartKey) return;
  chartKey = key;
  const turn = ++chartAsked;
  const links = busiest().slice(0, CHARTED_LINKS).sort((a, b) => linkKey(a).localeCompare(linkKey(b)));
  const wanted = chosen ? [filter] : links.map((link) => ({ switch: link.switch, port: link.port }));
  const [{ events }, ...found] = await Promise.all([
    ask("history/events", { start, step_s }),
    ...wanted.map((each) => ask(`history/${subject}`, { start, step_s, ...each })),
  ]);
  if (turn !== chartAsked) return;
  const asShare = subject === "links" && found.every((each) => each.links.every((row) => row.capacity_bps));
  const curves = found.map((each, number) => ({
    name: subject === "flows" ? flowName(filter) : network.nameOf(wanted[number]),
    points: each[subject].map((row) => [row.time, row.seconds, asShare ? use(row) : row.rate_bps ?? row.used_bps]),
  }));
  $("charted").textContent = chosen ? "" : "of the links that are busiest now";
  // A young history fills the chart.
  const first = Math.min(end - 60, ...curves.filter((curve) => curve.points.length).map((curve) => curve.points[0][0] - curve.points[0][1]));
  const shown = Math.max(start, first);
  drawChart({ curves, events: events.filter((event) => event.time >= shown), start: shown, end, show: asShare ? percent : rate, least: asShare ? 1 : 1000 });
}

async function show() {
  network = networkOf(state);
  showHealth();
  showStrategy();
  showTables();
  showMap();
  const asked = chosen;
  if (asked?.flow) {
    asked.path = state.controller.problem ? null : await ask("path", asked.flow).catch(() => null);
    showMap();
  }
  await showChart().catch(() => (chartKey = null));
}

function choose(next) {
  chosen = JSON.stringify(next.flow ?? next.link) === JSON.stringify(chosen?.flow ?? chosen?.link) ? null : next;
  show();
}
const chooseLink = (link) => choose({ link: { switch: link.switch, port: link.port } });

async function poll() {
  let locked = false;
  try {
    if (!document.hidden || !state) [state, heardAt, lost] = [await ask("overview"), Date.now(), false];
  } catch (error) {
    locked = error.status === 401;
    lost = !locked;
  }
  $("login").hidden = !locked;
  document.querySelector("main").hidden = $("swap").hidden = locked;
  $("refused").textContent = locked && sessionStorage.getItem("token") ? "That is not the token." : "";
  setTimeout(poll, POLL_MS);
  if (lost) showHealth();
  else if (!locked && !document.hidden) show();
}

$("login").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("token", $("token").value.trim().replace(/[^!-~]/g, "?"));
  $("token").value = "";
};
$("swap").onchange = () => (edited = true);
$("swap").onsubmit = async (event) => {
  event.preventDefault();
  $("swapped").textContent = "Swapping…";
  try {
    await ask("strategy", {}, "PUT", { name: $("strategy").value, reallocate: $("reallocate").checked });
    $("swapped").textContent = "";
    setTimeout(() => (edited = false), 2 * POLL_MS);
  } catch (error) {
    $("swapped").textContent = `Not swapped: ${error.message}`;
  }
};
$("range").onchange = onresize = () => state && show();
$("export").onclick = async () => {
  const { subject, start, filter } = historyQuery();
  const href = URL.createObjectURL(await ask(`history/${subject}`, { start, format: "csv", ...filter }));
  html("a", { href, download: `${subject}.csv` }).click();
  URL.revokeObjectURL(href);
};
$("legend").append(...STEPS.map(([, colour, text]) => swatch(colour, text)),
  swatch(`repeating-linear-gradient(90deg, ${UNKNOWN} 0 6px, #fff 0 9px)`, "unknown"),
  swatch(`repeating-linear-gradient(90deg, ${DOWN} 0 2px, #fff 0 5px)`, "down"));
poll();
