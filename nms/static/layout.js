// Positions for nodes 0 to n - 1, within the unit square. The same graph always gets the same ones.

function hopsFrom(starts, neighbours) {
  const hops = new Array(neighbours.length).fill(Infinity), queue = [...starts];
  for (const start of starts) hops[start] = 0;
  for (const node of queue) {
    for (const next of neighbours[node]) {
      if (hops[next] === Infinity) {
        hops[next] = hops[node] + 1;
        queue.push(next);
      }
    }
  }
  return hops;
}

// A tree or a Clos network: rows, with the switches that have hosts at the bottom. Null for any other graph.
function inRows(neighbours, edge) {
  const level = hopsFrom(edge, neighbours), top = Math.max(...level);
  if (level.length < 7 || !top || top > 4 || neighbours.some((near, a) => near.some((b) => level[a] === level[b]))) return null;
  if (neighbours.some((near, a) => level[a] && near.length < 3) && neighbours.flat().length / 2 >= level.length) return null;
  const places = [];
  for (let row = 0; row <= top; row++) {
    const nodes = [...level.keys()].filter((node) => level[node] === row);
    nodes.forEach((node, index) => (places[node] = [(index + 0.5) / nodes.length, 1 - row / top]));
  }
  return places;
}

// Stress majorisation, from a start that the distances to four far-apart nodes give.
function byStress(neighbours) {
  const n = neighbours.length, all = [...neighbours.keys()];
  const raw = all.map((node) => hopsFrom([node], neighbours));
  const apart = 1 + raw.reduce((most, row) => Math.max(most, ...row.filter(Number.isFinite)), 0);
  const hops = raw.map((row) => row.map((count) => Math.min(count, apart)));
  const farthest = (measure) => all.reduce((best, node) => (measure(node) > measure(best) ? node : best), 0);
  const b = farthest((node) => hops[0][node]), a = farthest((node) => hops[b][node]);
  const c = farthest((node) => Math.min(hops[a][node], hops[b][node])), d = farthest((node) => hops[c][node] + Math.min(hops[a][node], hops[b][node]));
  const places = all.map((i) => [hops[a][i] - hops[b][i] + 0.1 * Math.sin(i * 12.9), hops[c][i] - hops[d][i] + 0.1 * Math.cos(i * 7.3)]);
  for (let round = 0; round < Math.min(300, 3e7 / n ** 2); round++) {
    for (const i of all) {
      let x = 0, y = 0, total = 0;
      for (const j of all) {
        if (i === j) continue;
        const dx = places[i][0] - places[j][0], dy = places[i][1] - places[j][1];
        const weight = 1 / hops[i][j] ** 2, stretch = hops[i][j] / (Math.sqrt(dx * dx + dy * dy) || 1);
        x += weight * (places[j][0] + stretch * dx);
        y += weight * (places[j][1] + stretch * dy);
        total += weight;
      }
      if (total) places[i] = [x / total, y / total];
    }
  }
  const spans = [0, 1].map((axis) => places.map((place) => place[axis])).map((values) => [Math.min(...values), Math.max(...values)]);
  const widest = Math.max(...spans.map(([low, high]) => high - low));
  return places.map((place) => spans.map(([low, high], axis) => (high - low > 0.15 * widest ? (place[axis] - low) / (high - low) : 0.5)));
}

let lastLayout = {};

function layOut(neighbours, edge) {
  const key = JSON.stringify([neighbours, edge]);
  if (lastLayout.key !== key) {
    const rows = inRows(neighbours, edge);
    lastLayout = { key, rows: Boolean(rows), places: rows || byStress(neighbours) };
  }
  return lastLayout;
}
