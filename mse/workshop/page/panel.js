
// The panel's controls. `trial` is a starting rule and the numbers that have been changed in it.
const remembered = JSON.parse(sessionStorage.getItem("trial") ?? "null");
let trial = live.starts.some((start) => start.name === remembered?.start) ? remembered : { start: live.first, changes: {} };
const startOf = () => live.starts.find((start) => start.name === trial.start);
const valueOf = (slider) => (slider.key in trial.changes ? trial.changes[slider.key] : slider.value);
// The latest answer, the corner in hand, and the request that is out.
let shown = null;
let dragged = null;
let out = null;
let pointed = null;
// A quick answer is waited for, so that a long drag shows many. A slow one is overtaken.
const PATIENCE = 700;

async function ask(route, body) {
  const post = body && { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
  try {
    const response = await fetch(route, post);
    const answer = await response.json().catch(() => ({ problem: response.statusText }));
    byId("offline").hidden = true;
    return answer;
  } catch {
    byId("offline").hidden = false;
    return { problem: says.offline, offline: true };
  }
}

function showStanding(standing, text, doubts = []) {
  byId("standing").dataset.standing = standing;
  byId("standing").textContent = text;
  for (const doubt of doubts) add(byId("standing"), "small", {}, doubt);
  byId("outlook").classList.toggle("stale", standing === "problem" || standing === "waiting");
}

// A message names a key as a file would. The room knows it by its slider.
const withLabels = (text) => startOf().sliders.reduce((said, { key, label }) => said.replace(` ${key}:`, () => ` ${label}:`), text);

function showShape(shape) {
  const corners = shape.corners.map((corner, i) => (i === dragged?.index ? { ...corner, ...dragged.at } : corner));
  pointed = { shape, at: drawCurve({ ...shape, corners }) };
}

function showAnswer(answer) {
  byId("progress").hidden = true;
  shown = answer;
  if (answer.problem) return showStanding("problem", withLabels(answer.problem));
  showShape(answer.shape);
  drawOutlook(answer.outlook, startOf());
  showStanding(answer.outlook.standing, says[answer.outlook.standing], answer.outlook.doubts);
  // It never shrinks, or the curve would jump about under the pointer.
  byId("summary").style.minHeight = getComputedStyle(byId("summary")).height;
}

async function send() {
  const request = { body: JSON.stringify(trial), start: trial.start };
  out = request;
  byId("try").setAttribute("aria-busy", true);
  const timer = setTimeout(() => {
    request.slow = true;
    if (JSON.stringify(trial) !== request.body) send();
    else showStanding("waiting", says.waiting);
  }, PATIENCE);
  const answer = await ask("try", trial);
  clearTimeout(timer);
  if (out !== request) return;
  out = null;
  if (request.start === trial.start) showAnswer(answer.refusal ? { problem: says.overtaken } : answer);
  if (JSON.stringify(trial) !== request.body) send();
  else byId("try").setAttribute("aria-busy", false);
}

function changed() {
  sessionStorage.setItem("trial", JSON.stringify(trial));
  showValues();
  if (!out || out.slow) send();
}

function set(key, value) {
  const before = key === "closure.effort" ? startOf().effort : startOf().sliders.find((slider) => slider.key === key).value;
  if (value === before) delete trial.changes[key];
  else trial.changes[key] = value;
}

const tidy = (value) => Number(value.toPrecision(10));

function showValues() {
  for (const slider of startOf().sliders) {
    const value = valueOf(slider);
    const range = byId(`slide-${slider.key}`);
    const [box, typed] = ["checkbox", "text"].map((type) => range.parentNode.querySelector(`[type=${type}]`));
    range.parentNode.classList.toggle("off", value === null);
    if (box) box.checked = value !== null;
    range.max = Math.max(slider.high, value);
    range.value = value ?? slider.usual;
    if (typed === document.activeElement) continue;
    typed.value = String(tidy((value ?? slider.usual) * (slider.in_percent ? 100 : 1))).replace(".", words.decimal);
    typed.setAttribute("aria-invalid", false);
  }
  byId("effort").value = trial.changes["closure.effort"] ?? startOf().effort;
}

function addSlider(parent, slider) {
  const row = add(parent, "div", { class: "dial" });
  const label = add(row, "label");
  const move = (value) => {
    set(slider.key, value);
    changed();
  };
  if (slider.can_be_off) {
    add(label, "input", { type: "checkbox", id: `use-${slider.key}` }).onchange = ({ target }) => move(target.checked ? slider.value ?? slider.usual : null);
  }
  label.append(slider.label);
  add(row, "input", { type: "text", inputmode: "decimal", id: `type-${slider.key}`, "aria-label": slider.label }).onchange = ({ target }) => {
    // Only the reader's own decimal mark, or a point: in English, 1,500 is not 1.5.
    const value = target.value.trim() ? Number(target.value.replace(words.decimal, ".")) : NaN;
    target.setAttribute("aria-invalid", !Number.isFinite(value));
    if (Number.isFinite(value)) move(tidy(value / (slider.in_percent ? 100 : 1)));
  };
  add(row, "span", { class: "unit" }, slider.in_percent ? "%" : "");
  const range = { type: "range", id: `slide-${slider.key}`, min: slider.low, max: slider.high, step: slider.step, "aria-label": slider.label };
  add(row, "input", range).oninput = ({ target }) => move(Number(target.value));
}

function begin() {
  const start = startOf();
  byId("start").value = live.starts.indexOf(start);
  for (const group of document.querySelectorAll("[data-group]")) {
    const sliders = start.sliders.filter((slider) => slider.group === group.dataset.group);
    const parent = group.querySelector(".sliders");
    parent.replaceChildren();
    for (const slider of sliders) addSlider(parent, slider);
    group.hidden = !sliders.length;
    if (group.dataset.group === "closure" && sliders.some(valueOf)) group.open = true;
  }
  tops.clear();
  changed();
}

function drag(event) {
  const { corner, corners, index } = dragged;
  const to = pointed.at(event);
  const hundredths = (value) => Math.round(100 * value) / 100;
  const [least, most] = [corners[index - 1]?.status ?? 0, corners[index + 1]?.status ?? HIGHEST_STATUS];
  dragged.at = {};
  if (corner.across) {
    const isLast = index === corners.length - 1;
    set(corner.across, (dragged.at.status = Math.min(most, Math.max(least, isLast ? 0.01 : 0, hundredths(to.status)))));
  }
  if (corner.up) {
    const value = Math.min(corner.up === "rule.floor" ? 1 : Infinity, hundredths(to.height / corner.unit));
    set(corner.up, value);
    dragged.at.height = value * corner.unit;
  }
  showShape(pointed.shape);
  changed();
}

byId("curve-chart").onpointerdown = (event) => {
  if (!event.target.dataset.corner) return;
  const [index, { corners }] = [Number(event.target.dataset.corner), pointed.shape];
  dragged = { index, corners, corner: corners[index], at: {} };
  event.currentTarget.setPointerCapture(event.pointerId);
};
byId("curve-chart").onpointermove = (event) => dragged && drag(event);
byId("curve-chart").onlostpointercapture = () => (dragged = null);
byId("numbers").onsubmit = (event) => event.preventDefault();
byId("effort").onchange = ({ target }) => {
  set("closure.effort", target.value);
  changed();
};
byId("start").onchange = byId("undo").onclick = () => {
  trial = { start: live.starts[byId("start").value].name, changes: {} };
  begin();
};
byId("fan-stock")?.addEventListener("change", () => {
  tops.clear();
  if (shown) showAnswer(shown);
});
byId("keeping").onsubmit = async (event) => {
  event.preventDefault();
  const name = byId("rule-name").value;
  byId("keep").disabled = true;
  byId("kept").textContent = says.keeping;
  const { problem } = await ask("keep", { ...trial, name });
  byId("keep").disabled = false;
  byId("kept").className = problem ? "missed" : "met";
  byId("kept").textContent = problem ?? fill(says.kept, { name });
  if (problem) return;
  byId("rule-name").value = "";
  sessionStorage.setItem("kept", fill(says.added, { name }));
};
byId("kept").textContent = sessionStorage.getItem("kept");
sessionStorage.removeItem("kept");
begin();
