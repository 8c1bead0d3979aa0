"use strict";
// Ranks procedures as Evaluation.rank does. Names reach the page only as text, never as markup.
const data = JSON.parse(document.getElementById("data").textContent);
const words = data.words;
const byId = (id) => document.getElementById(id);
const sum = (values) => values.reduce((total, value) => total + value, 0);
const fill = (text, values) => text.replace(/\{(\w+)\}/g, (_, key) => values[key]);

const SHAPES = [
  "M-1 0A1 1 0 1 0 1 0A1 1 0 1 0-1 0Z", "M-.9-.9H.9V.9H-.9Z", "M0-1.2L1.2 0 0 1.2-1.2 0Z",
  "M0-1.1L1.1 1H-1.1Z", "M0 1.1L1.1-1H-1.1Z", "M-.4-1.1H.4V-.4H1.1V.4H.4V1.1H-.4V.4H-1.1V-.4H-.4Z",
  "M-.5-1.1L0-.6.5-1.1 1.1-.5.6 0 1.1.5.5 1.1 0 .6-.5 1.1-1.1.5-.6 0-1.1-.5Z",
];
// More outlines or labels than these cannot be followed, so only the best get them.
const [MOST_DRAWN, MOST_NAMED, MOST_NUMBERED] = [6, 8, 30];

// Values live here and not in the sliders, which would round a study's weights to their steps.
const startingState = () => ({
  weights: data.indicators.map((indicator) => indicator.weight),
  plausibility: data.scenarios.map((scenario) => scenario.weight),
  scenarios: data.scenarios.map(() => true),
  procedures: data.procedures.map(() => true),
  ceiling: [data.ceiling],
});
let state = startingState();
let stock = 0;

function number(value, decimals, fewest = decimals) {
  const digits = { minimumFractionDigits: fewest, maximumFractionDigits: decimals };
  return value.toLocaleString("en-US", digits)
    .replace(/[,.]/g, (mark) => (mark === "," ? words.thousands : words.decimal));
}
const amount = (value) => number(value, value >= 100 ? 0 : value >= 10 ? 1 : 2);
const plainPercent = (share) => fill(words.percent, { value: number(100 * share, 2, 0) });

function percent(share) {
  const near = share > 0 && share < 0.005 ? "<1" : share >= 0.995 && share < 1 ? ">99" : null;
  return fill(words.percent, { value: near ?? number(100 * share, 0) });
}

function rank() {
  const shares = state.plausibility.map((weight, s) => (state.scenarios[s] && data.scenarios[s].stock === stock ? weight : 0));
  if (!sum(shares) || !sum(state.weights)) return [];
  const mean = (value) => sum(shares.map((share, s) => share * value(s))) / sum(shares);
  const rows = data.procedures.map((procedure, p) => {
    const score = (s) => sum(data.scores[s][p].map((v, i) => v * state.weights[i])) / sum(state.weights);
    const risk = mean((s) => data.outcomes[s][p][0]);
    return {
      ...procedure,
      risk,
      score: mean(score),
      worst: Math.min(...shares.map((share, s) => (share ? score(s) : Infinity))),
      catch: mean((s) => data.outcomes[s][p][1]),
      // Scenarios share their futures, so their errors are taken to add up.
      noise: [2, 3].map((k) => 1.96 * mean((s) => data.outcomes[s][p][k])),
      spokes: data.indicators.map((_, i) => mean((s) => data.scores[s][p][i])),
      acceptable: risk <= state.ceiling[0] + 1e-12,
    };
  });
  return rows.filter((_, p) => state.procedures[p]).sort(
    (a, b) => b.acceptable - a.acceptable || Math.round(1e12 * b.score) - Math.round(1e12 * a.score));
}

// New nodes take their parent's namespace, so one helper serves both the table and the charts.
function add(parent, tag, attributes = {}, text = "") {
  const namespace = tag === "svg" ? byId("radar").namespaceURI : parent.namespaceURI;
  const node = document.createElementNS(namespace, tag);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function marker(svg, row, x, y, size) {
  const d = SHAPES[row.place % SHAPES.length];
  const path = add(svg, "path", { d, fill: row.colour, transform: `translate(${x} ${y}) scale(${size})` });
  add(path, "title", {}, row.name);
  return path;
}

function drawRanking(rows) {
  const body = byId("ranking").tBodies[0];
  body.replaceChildren();
  rows.forEach((row, place) => {
    const line = add(body, "tr", { class: row.acceptable ? "" : "over", "data-score": row.score });
    const name = add(line, "th", { scope: "row", class: "name" }, `${place + 1}. `);
    const key = add(name, "svg", { class: "mark", viewBox: "-1.3 -1.3 2.6 2.6", "aria-hidden": true });
    add(key, "path", { d: SHAPES[row.place % SHAPES.length], fill: row.colour });
    add(name, "span", { class: "rule" }, row.name);
    if (!row.acceptable) add(name, "small", {}, words.over);
    const score = add(line, "td");
    const bar = add(score, "span", { class: "bar" });
    add(bar, "span", { style: `width: ${100 * row.score}%; background: ${row.colour}` });
    add(score, "b", {}, number(row.score, 3));
    add(line, "td", { class: "wide" }, number(row.worst, 3));
    add(line, "td", {}, percent(row.risk));
    add(line, "td", {}, amount(row.catch));
  });
  const best = rows[0];
  byId("leader").textContent = !best ? words.nothing
    : best.acceptable ? fill(words.leader, { name: best.name, score: number(best.score, 3) })
    : words.none_acceptable;
}

function inLines(label, width) {
  return label.split(" ").reduce((lines, word) => {
    const joined = `${lines.at(-1)} ${word}`;
    return lines.length && joined.length <= width ? [...lines.slice(0, -1), joined] : [...lines, word];
  }, []);
}

function drawRadar(rows) {
  const svg = byId("radar");
  svg.replaceChildren();
  const spokes = data.indicators.map((_, i) => i).filter((i) => state.weights[i] > 0);
  const at = (k, radius) => {
    const angle = (2 * Math.PI * k) / spokes.length;
    return [220 + 118 * radius * Math.sin(angle), 175 - 118 * radius * Math.cos(angle)];
  };
  for (const r of [0.25, 0.5, 0.75, 1]) add(svg, "circle", { class: "grid", cx: 220, cy: 175, r: 118 * r });
  spokes.forEach((i, k) => {
    add(svg, "polyline", { class: "grid", points: [at(k, 0), at(k, 1)].join(" ") });
    const [x, y] = at(k, 1.09);
    const lines = inLines(data.indicators[i].label, 12);
    const anchor = Math.abs(x - 220) < 20 ? "middle" : x > 220 ? "start" : "end";
    const first = y + 5 - 7.5 * (lines.length - 1) * (1 + (175 - y) / 128);
    lines.forEach((line, n) => add(svg, "text", { x, y: first + 15 * n, "text-anchor": anchor }, line));
  });
  for (const row of rows.slice(0, MOST_DRAWN).reverse()) {
    const points = spokes.map((i, k) => at(k, row.spokes[i]));
    const leads = row === rows[0];
    add(svg, "polygon", {
      points: points.join(" "), stroke: row.colour, "stroke-width": leads ? 3.5 : 1.8,
      "stroke-linejoin": "round", fill: row.colour, "fill-opacity": leads ? 0.12 : 0,
    });
    for (const point of points) marker(svg, row, ...point, 3.5);
  }
}

function roundStep(span) {
  const power = 10 ** Math.floor(Math.log10(span / 3));
  return power * [1, 2, 5, 10].find((size) => size * power >= span / 3.5);
}

// Round ticks that take in some values, and the map from a value to its place between two ends.
function axis(values, least, from, to, highest = Infinity) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const span = Math.max(high - low, least, 1e-9);
  const step = roundStep(span);
  const first = Math.max(0, Math.floor((low - span / 10) / step));
  const last = Math.max(first + 1, Math.ceil(Math.min(high + span / 10, highest) / step));
  const ticks = Array.from({ length: last - first + 1 }, (_, i) => (first + i) * step);
  return { ticks, place: (value) => from + ((to - from) * (value / step - first)) / (last - first) };
}

const tickText = (tick) => number(tick, 4, 0);
const frameOf = ({ viewBox: { baseVal } }) => ({ left: 74, right: baseVal.width - 20, top: 34, bottom: baseVal.height - 52 });

function drawAxes(svg, { left, right, top, bottom }, x, y, acrossText, acrossTitle, upTitle, upText = tickText) {
  for (const tick of x.ticks) {
    add(svg, "path", { class: "grid", d: `M${x.place(tick)} ${top}V${bottom}` });
    add(svg, "text", { class: "tick", x: x.place(tick), y: bottom + 20, "text-anchor": "middle" }, acrossText(tick));
  }
  for (const tick of y.ticks) {
    add(svg, "path", { class: "grid", d: `M${left} ${y.place(tick)}H${right}` });
    add(svg, "text", { class: "tick", x: left - 10, y: y.place(tick) + 4, "text-anchor": "end" }, upText(tick));
  }
  add(svg, "text", { x: (left + right) / 2, y: bottom + 44, "text-anchor": "middle" }, acrossTitle);
  add(svg, "text", { class: "up", x: 10, y: 18 }, upTitle);
}

// A grey line through the rows that no other beats on both catch and a cost. It returns them.
function drawUnbeaten(svg, rows, cost, at) {
  const beats = (a, b) => cost(a) <= cost(b) && a.catch >= b.catch && (cost(a) < cost(b) || a.catch > b.catch);
  const front = rows.filter((row) => !rows.some((other) => beats(other, row))).sort((a, b) => cost(a) - cost(b));
  add(svg, "polyline", { points: front.map(at).join(" "), fill: "none", stroke: "#d3d8de", "stroke-width": 6, "stroke-linejoin": "round" });
  return front;
}

function drawTradeOff(rows) {
  const svg = byId("trade-off");
  svg.replaceChildren();
  if (!rows.length) return;
  const box = frameOf(svg);
  const { left, right, top, bottom } = box;
  const ends = (row, key, k) => [Math.max(0, row[key] - row.noise[k]), row[key] + row.noise[k]];
  const spans = (key, k) => rows.flatMap((row) => ends(row, key, k));
  const x = axis(spans("risk", 0), 0.02, left, right, 1);
  const y = axis(spans("catch", 1), rows[0].catch / 50, bottom, top);
  const at = (row) => [x.place(row.risk), y.place(row.catch)];
  const limit = Math.max(left, x.place(state.ceiling[0]));
  if (limit < right) add(svg, "rect", { x: limit, y: top, width: right - limit, height: bottom - top, fill: "#fbe3e1" });
  drawAxes(svg, box, x, y, plainPercent, words.risk, words.catch);
  const front = drawUnbeaten(svg, rows, (row) => row.risk, at);
  for (const [cx, cy] of front.map(at)) add(svg, "circle", { cx, cy, r: 13, fill: "#d3d8de" });
  for (const row of [...rows].reverse()) {
    const [across, up] = [ends(row, "risk", 0).map(x.place), ends(row, "catch", 1).map(y.place)];
    const d = `M${across[0]} ${at(row)[1]}H${across[1]}M${at(row)[0]} ${up[0]}V${up[1]}`;
    add(svg, "path", { class: "noise", d, stroke: row.colour, "stroke-width": 1.5 });
    marker(svg, row, ...at(row), 6);
  }
  drawLabels(svg, rows, at, { left, right: right + 20, top: top - 10, bottom });
}

// Each label goes to the nearest free place, with a line back to its point. Where names would not
// fit, a rule has its number in the ranking or, where there is no ranking, its name cut short.
function drawLabels(svg, rows, at, frame, unranked = false) {
  const named = unranked || (rows.length <= MOST_NAMED && rows.every((row) => row.name.length <= 24));
  const short = (name) => (name.length > 24 ? `${name.slice(0, 10)}…${name.slice(-13)}` : name);
  const taken = rows.map(at).map(([x, y]) => ({ x, y, half: 8 }));
  const clashes = ({ x, y, half }) =>
    taken.filter((box) => Math.abs(x - box.x) < half + box.half && Math.abs(y - box.y) < 15).length
    + 9 * (x - half < frame.left || x + half > frame.right || y < frame.top || y > frame.bottom - 8);
  rows.slice(0, unranked ? 2 * MOST_NAMED : MOST_NUMBERED).forEach((row, place) => {
    const [x, y] = at(row);
    const name = named ? short(row.name) : `${place + 1}`;
    const half = 3.7 * name.length + 2;
    const options = [9, 24, 40, 56, 72, 90, 110].flatMap((distance) =>
      [[1, -1], [-1, -1], [1, 1], [-1, 1], [1, 0], [-1, 0], [0, -1], [0, 1]].map(([i, j]) =>
        ({ x: x + i * (distance + half), y: y + j * (distance + 5), half, from: [x + i * 7, y + j * 7], to: [x + i * distance, y + j * distance] })));
    const best = options.reduce((a, b) => (clashes(b) < clashes(a) ? b : a));
    taken.push(best);
    add(svg, "polyline", { points: [best.from, best.to].join(" "), stroke: "#52606d", "stroke-width": 0.7 });
    add(svg, "text", { class: "label", x: best.x, y: best.y + 5, "text-anchor": "middle" }, name);
  });
}

function showStock() {
  for (const part of document.querySelectorAll("[data-stock]")) part.hidden = Number(part.dataset.stock) !== stock;
  for (const tab of document.querySelectorAll("[data-show]")) tab.setAttribute("aria-pressed", Number(tab.dataset.show) === stock);
}

// On a phone a row is a card, and each of its cells needs its column's heading.
function labelCells() {
  for (const table of document.querySelectorAll("table.stack")) {
    const headings = [...table.tHead.rows[0].cells].map((cell) => cell.textContent);
    for (const cell of table.querySelectorAll("tbody td")) cell.dataset.label = headings[cell.cellIndex];
  }
}

function update() {
  showStock();
  for (const input of document.querySelectorAll("#controls input")) {
    const value = state[input.dataset.list][input.dataset.index];
    if (input.type === "checkbox") {
      input.checked = value;
      continue;
    }
    input.value = value;
    input.nextElementSibling.textContent = input.id === "ceiling" ? plainPercent(value) : number(value, 2, 0);
    input.setAttribute("aria-valuetext", input.nextElementSibling.textContent);
  }
  const rows = rank();
  drawRanking(rows);
  drawRadar(rows);
  drawTradeOff(rows);
}

byId("controls").addEventListener("input", ({ target }) => {
  const value = target.type === "checkbox" ? target.checked : Number(target.value);
  state[target.dataset.list][target.dataset.index] = value;
  update();
});
byId("controls").addEventListener("click", ({ target }) => {
  if (target.tagName !== "BUTTON") return;
  const preset = data.presets[target.dataset.preset];
  state = preset ? { ...state, weights: [...preset] } : startingState();
  update();
});
for (const tab of document.querySelectorAll("[data-show]")) {
  tab.addEventListener("click", () => {
    stock = Number(tab.dataset.show);
    update();
  });
}
labelCells();
addEventListener("beforeprint", () => document.querySelectorAll("details").forEach((d) => (d.open = true)));
update();
