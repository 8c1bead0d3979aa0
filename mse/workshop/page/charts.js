
// The panel's charts. Every number in them comes from the server, which runs the one engine.
const live = JSON.parse(byId("live").textContent);
const says = live.words;
const [YOURS, START] = ["#b3124f", "#1f2933"];
const HIGHEST_STATUS = 2;

// An axis that keeps its scale while a rule is moved, unless the values outgrow it.
const tops = new Map();
function steadyAxis(name, highest, box) {
  if (!(highest <= tops.get(name))) tops.set(name, highest);
  const top = 1.08 * tops.get(name) || 1;
  const step = roundStep(0.65 * top);
  const ticks = Array.from({ length: 1 + Math.floor(top / step) }, (_, i) => i * step);
  return { top, ticks, place: (value) => box.bottom + ((box.top - box.bottom) * value) / top };
}

function evenAxis(first, last, ticks, box) {
  return { ticks, place: (value) => box.left + ((box.right - box.left) * (value - first)) / (last - first || 1) };
}

function line(svg, points, stroke, width, dash = "none") {
  const look = { fill: "none", stroke, "stroke-width": width, "stroke-dasharray": dash, "stroke-linejoin": "round" };
  return add(svg, "polyline", { points: points.join(" "), ...look });
}

// `fan` and `before` hold the 5, 25, 50, 75 and 95% levels, year by year.
function drawFan(name, title, fan, before, marks = []) {
  const svg = byId(`${name}-chart`);
  const box = { ...frameOf(svg), bottom: 222, right: 412 };
  const every = [1, 2, 5, 10, 20, 50, 100].find((size) => live.years.length / size <= 7) ?? 1000;
  const x = evenAxis(live.years[0], live.years.at(-1), live.years.filter((year) => year % every === 0), box);
  const y = steadyAxis(name, Math.max(...fan[4], ...before[4], ...marks.map(([level]) => level)), box);
  const along = (values) => values.map((value, i) => [x.place(live.years[i]), y.place(value)]);
  svg.replaceChildren();
  drawAxes(svg, box, x, y, String, "", title, marks.length ? plainPercent : tickText);
  for (const [low, high] of [[0, 4], [1, 3]]) {
    add(svg, "polygon", { points: [...along(fan[low]), ...along(fan[high]).reverse()].join(" "), fill: YOURS, "fill-opacity": 0.16 });
  }
  for (const [level, text, colour] of marks) {
    line(svg, [[box.left, y.place(level)], [box.right, y.place(level)]], colour, 1.5);
    add(svg, "text", { x: box.right + 4, y: y.place(level) + 4, style: `fill: ${colour}` }, text);
  }
  line(svg, along(fan[2]), YOURS, 4).setAttribute("class", "median");
  line(svg, along(before[2]), START, 2, "5 4");
}

function drawOutlook(outlook, start) {
  const place = Number(byId("fan-stock")?.value ?? 0);
  const [fans, before] = [outlook.fans[place], start.outlook.fans[place]];
  const titled = (title) => (live.stocks.length > 1 ? `${live.stocks[place]}. ${title}` : title);
  drawFan("fan-stock", titled(says["chart.fan-stock"]), fans.stock, before.stock, [[1, says.target, "#17603f"], [fans.limit, says.limit, "#8a4b00"]]);
  drawFan("fan-catch", titled(says.catch), fans.catch, before.catch);
  drawFront(byId("place-chart"), "risk", { ...outlook.place, name: says.yours, colour: YOURS, place: 2 });
  byId("legend").textContent = fill(says.legend, { name: start.label });
  byId("tiles").replaceChildren();
  for (const tile of outlook.tiles) {
    const card = add(byId("tiles"), "div", { class: `tile ${{ true: "met", false: "missed" }[tile.met] ?? ""}`, "data-value": tile.value }, tile.heading);
    const before = start.outlook.tiles.find((each) => each.heading === tile.heading && each.note === tile.note);
    add(card, "small", {}, [tile.note, tile.where].filter(Boolean).join(" · "));
    add(card, "b", {}, tile.text + ({ true: " ✓", false: " ✗" }[tile.met] ?? ""));
    if (before) add(card, "small", {}, fill(says.before, { value: before.text }));
  }
}

// It returns the map from a place on the screen to a status and a height.
function drawCurve(shape) {
  const svg = byId("curve-chart");
  const box = frameOf(svg);
  byId("curve-figure").hidden = !shape.curve.length;
  const x = evenAxis(0, HIGHEST_STATUS, [0, 0.5, 1, 1.5, 2], box);
  const y = steadyAxis("curve", Math.max(1.5, ...shape.curve), box);
  svg.replaceChildren();
  drawAxes(svg, box, x, y, plainPercent, says.status, says["chart.curve"], plainPercent);
  const last = shape.curve.length - 1;
  line(svg, shape.curve.map((height, i) => [x.place((HIGHEST_STATUS * i) / last), y.place(height)]), YOURS, 4);
  shape.corners.forEach((corner, i) => {
    add(svg, "circle", { class: "corner", "data-corner": i, cx: x.place(corner.status), cy: y.place(corner.height), r: 9 });
  });
  const within = (value, high) => Math.max(0, Math.min(high, value));
  return ({ clientX, clientY }) => {
    const frame = svg.getBoundingClientRect();
    const scale = svg.viewBox.baseVal.width / frame.width;
    const [across, up] = [(clientX - frame.left) * scale, (clientY - frame.top) * scale];
    return {
      status: within((HIGHEST_STATUS * (across - box.left)) / (box.right - box.left), HIGHEST_STATUS),
      height: within((y.top * (box.bottom - up)) / (box.bottom - box.top), y.top),
    };
  };
}
