// The history of some links' utilisation, or of a flow's rate, with the controller's moves marked.

const CURVES = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#5b6575"];
const EVENT_NAMES = { move: "reallocation", reroute: "reroute", strategy: "strategy swap", owner: "owner change", "member-up": "member join", "member-down": "member exit" };
const MARKS = { move: "m0,-3l-5,-9h10z", reroute: "m0,-3l-5,-9h10z", strategy: "m-4,-12h8v8h-8z" }, CLUSTER_MARK = "m0,-2l-5,-5l5,-5l5,5z";

// Each curve has a `name` and `points` of [time, seconds, value]. `show` writes a value, and `least` is the axis's.
function drawChart({ curves, events, start, end, show, least }) {
  const chart = $("chart"), { width, height } = chart.getBoundingClientRect(), left = 74, top = 14, bottom = height - 20, right = width - 8;
  const highest = Math.max(least, ...curves.flatMap((curve) => curve.points.map((point) => point[2])));
  const unit = 10 ** Math.floor(Math.log10(highest)), most = unit * [1, 1.2, 1.6, 2, 3, 4, 6, 8, 10].find((step) => step * unit >= 0.97 * highest);
  const x = (time) => left + (right - left) * Math.max(0, (time - start) / (end - start)), y = (value) => bottom - (bottom - top) * value / most;
  const parts = [];
  for (const step of [0, 0.25, 0.5, 0.75, 1]) {
    const time = start + step * (end - start), anchor = step === 0 ? "start" : step === 1 ? "end" : "middle";
    parts.push(
      svg("path", { d: `M${left},${y(step * most)}H${right}`, class: "axis" }),
      svg("text", { x: left - 6, y: y(step * most) + 4, "text-anchor": "end" }, show(step * most)),
      svg("text", { x: x(time), y: height - 4, "text-anchor": anchor }, clock(time, end - start >= 86400)));
  }
  const marks = new Map();  // one for each few pixels
  for (const event of events) {
    const key = `${event.kind} ${Math.round(x(event.time) / 5)}`;
    marks.set(key, { ...event, count: event.count + (marks.get(key)?.count ?? 0) });
  }
  for (const { time, kind, count, reason } of marks.values()) {
    const shape = MARKS[kind] ?? CLUSTER_MARK;
    parts.push(svg("g", { "data-event": kind },
      svg("title", {}, `${clock(time)}: ${count} ${EVENT_NAMES[kind]}(s); ${reason}`),
      svg("path", { d: `M${x(time)},${top}V${bottom}`, class: "moved", "stroke-dasharray": "3 3" }),
      svg("path", { d: `M${x(time)},${top}${shape}`, class: "marker" })));
  }
  curves.forEach((curve, number) => {
    let reached = -Infinity;  // a sample covers the seconds before its time; a gap stays a gap
    const d = curve.points.map(([time, seconds, value]) => {
      const joins = time - seconds - reached < Math.max(seconds / 2, (end - start) / 200);
      reached = time;
      return `${joins ? "V" : `M${x(time - seconds)},`}${y(value)}H${x(time)}`;
    });
    parts.push(svg("path", { d: d.join(""), class: "curve", fill: "none", stroke: CURVES[number], "stroke-width": 1.5 + 0.9 * (curves.length - 1 - number) }));  // curves that coincide stay visible
  });
  chart.replaceChildren(...parts);
  $("key").replaceChildren(...curves.map((curve, number) => swatch(CURVES[number], curve.name)), html("span", { class: "quiet" }, `\u2003▼ reallocation\u2003■ strategy swap${events.some((event) => !MARKS[event.kind]) ? "\u2003◆ change in the cluster" : ""}`));
}
