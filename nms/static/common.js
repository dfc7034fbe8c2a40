"use strict";
// Text from the network only ever goes in as text nodes, never as markup.

const $ = (id) => document.getElementById(id);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else if (value != null) element.setAttribute(name, value);
  }
  element.append(...children.filter((child) => child != null));
  return element;
}
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function swatch(colour, text) {
  const mark = html("i", {});
  mark.style.background = colour;
  return html("span", {}, mark, text);
}

function rate(bps) {
  if (bps == null) return "unknown";
  const step = Math.min(4, Math.max(0, Math.floor(Math.log10((bps || 1) * 1.0005) / 3)));
  return `${Number((bps / 1000 ** step).toPrecision(3))} ${["", "k", "M", "G", "T"][step]}bit/s`;
}

function clock(time, withDate = Date.now() / 1000 - time > 86400) {
  const date = new Date(time * 1000);
  return withDate ? date.toLocaleString([], { dateStyle: "short", timeStyle: "short" }) : date.toLocaleTimeString([], { hourCycle: "h23" });
}

const ago = (s) => (s < 120 ? `${Math.max(0, Math.round(s))} s` : s < 7200 ? `${Math.round(s / 60)} min` : `${Math.round(s / 3600)} h`);
const counted = (count, one, many = `${one}s`) => `${count} ${count === 1 ? one : many}`;
const percent = (share) => (share == null ? "?" : `${Math.round(100 * share)}%`);
// Mininet's sN has the datapath id N.
const switchName = (id) => (parseInt(id, 16) < 10000 ? `s${parseInt(id, 16)}` : id.replace(/^0+/, ""));
const withNames = (text) => text.replace(/switch ([0-9a-f]{16})/g, (_, id) => `switch ${switchName(id)}`);
const linkKey = (link) => `${link.switch}:${link.port}`;
const use = (link) => (link?.used_bps == null || !link.capacity_bps ? null : link.used_bps / link.capacity_bps);
const endpoint = (address, port) => (!port ? address : address.includes(":") ? `[${address}]:${port}` : `${address}:${port}`);
const flowName = (flow) => `${flow.protocol} ${endpoint(flow.src, flow.src_port)} → ${endpoint(flow.dst, flow.dst_port)}`;
const fiveTuple = ({ src, dst, protocol, src_port, dst_port }) => ({ src, dst, protocol, src_port, dst_port });

class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

async function ask(route, query = {}, method = "GET", body = undefined) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/v1/${route}?${new URLSearchParams(query)}`, {
    method,
    body: JSON.stringify(body),
    headers: token ? { Authorization: `Bearer ${token}` } : {},
    signal: query.format ? undefined : AbortSignal.timeout(method === "GET" ? 5000 : 120000),
  });
  if (!response.ok) throw new Refusal(response.status, (await response.json()).error);
  return query.format ? response.blob() : response.status === 204 ? null : response.json();
}
