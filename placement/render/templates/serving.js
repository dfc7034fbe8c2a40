// Who serves whom, and how far away, when some nodes and controllers have failed.

function distancesFrom(source, neighbours, failed) {
  const distance = neighbours.map(() => Infinity), queued = new Set([source]);
  distance[source] = 0;
  for (const node of queued) {  // a Set's iterator also visits what is added to it
    queued.delete(node);
    for (const [next, length] of neighbours[node]) {
      if (!failed.has(next) && distance[node] + length < distance[next]) {
        distance[next] = distance[node] + length;
        queued.add(next);
      }
    }
  }
  return distance;
}

function serve(data, placement, failedNodes, failedControllers) {
  const neighbours = data.names.map(() => []);
  for (const [a, b, length] of data.links) {
    neighbours[a].push([b, length]);
    neighbours[b].push([a, length]);
  }
  const sites = placement.sites.filter(site => !failedNodes.has(site) && !failedControllers.has(site));
  const from = new Map(sites.map(site => [site, distancesFrom(site, neighbours, failedNodes)]));
  const keepsOwn = placement.owners && !failedNodes.size && sites.length === placement.sites.length;
  const owners = data.names.map((_, node) => {
    if (keepsOwn) return placement.owners[node];
    if (from.has(node)) return node;
    let best = null, least = Infinity;
    for (const site of sites) if (from.get(site)[node] < least) [best, least] = [site, from.get(site)[node]];
    return best;
  });
  const latency = owners.map((site, node) => site === null ? null : from.get(site)[node] / data.scale);

  const loads = new Map(sites.map(site => [site, 0]));
  let total = 0, weight = 0, longest = 0, cutOff = 0;
  owners.forEach((site, node) => {
    if (site === null) {
      cutOff += !failedNodes.has(node);
      return;
    }
    loads.set(site, loads.get(site) + data.weights[node]);
    total += data.weights[node] * latency[node];
    weight += data.weights[node];
    longest = Math.max(longest, latency[node]);
  });
  const figures = {
    [`avg-latency (${data.unit})`]: weight ? total / weight : null,
    [`max-latency (${data.unit})`]: sites.length ? longest : null,
    "imbalance": sites.length ? Math.max(...loads.values()) - Math.min(...loads.values()) : null,
    "working controllers": sites.length,
    "nodes without a controller": cutOff,
  };
  return { owners, latency, figures };
}
