
// Catch against risk or stability: a search's front, the named rules, and any rule being tried.
function drawFront(svg, across, tried = null) {
  const { titles, ceiling, rules, points } = data.front;
  const named = tried ? [tried, ...rules] : rules;
  const all = [...points, ...named];
  const box = frameOf(svg);
  const isRisk = across === "risk";
  const bound = isRisk && ceiling !== null ? [ceiling] : [];
  const x = axis([...all.map((row) => row[across]), ...bound], 0.02, box.left, box.right, 1);
  const y = axis(all.map((row) => row.catch), rules[0].catch / 50, box.bottom, box.top);
  const at = (row) => [x.place(row[across]), y.place(row.catch)];
  svg.replaceChildren();
  for (const left of bound.map(x.place)) {
    add(svg, "rect", { x: left, y: box.top, width: Math.max(0, box.right - left), height: box.bottom - box.top, fill: "#fbe3e1" });
  }
  drawAxes(svg, box, x, y, isRisk ? plainPercent : tickText, titles[across], titles.catch);
  if (!points.length) drawUnbeaten(svg, all, (row) => (isRisk ? row.risk : -row.stability), at);
  for (const point of points) {
    const [cx, cy] = at(point);
    const look = point.meets ? { fill: "#17603f" } : { fill: "none", stroke: "#8793a0" };
    add(add(svg, "circle", { class: "candidate", cx, cy, r: 2.4, ...look }), "title", {}, point.name);
  }
  for (const row of [...named].reverse()) marker(svg, row, ...at(row), row === tried ? 10 : 7).setAttribute("class", row === tried ? "named tried" : "named");
  drawLabels(svg, named, at, { ...box, right: box.right + 20, top: box.top - 2 }, true);
}

for (const svg of document.querySelectorAll("[data-front]")) drawFront(svg, svg.dataset.front);
