"use strict";
// A phone's ballot. Names reach the page only as text. The phone keeps its own answers, and a
// random secret by which it can change them.
const byId = (id) => document.getElementById(id);
const offered = [...document.querySelectorAll("nav button")];
const randomSecret = () => [...crypto.getRandomValues(new Uint8Array(16))].map((n) => n.toString(16).padStart(2, "0")).join("");

function recalled() {
  try {
    return JSON.parse(localStorage.getItem(location.pathname));
  } catch {
    return null;
  }
}

function remember() {
  try {
    localStorage.setItem(location.pathname, JSON.stringify(mine));
  } catch {
    // With storage blocked, the ballot can still be changed for as long as this page is open.
  }
}

const spoken = navigator.language.slice(0, 2);
const mine = recalled() || {
  device: randomSecret(),
  lang: offered.some((button) => button.lang === spoken) ? spoken : document.documentElement.lang,
  ballot: { sector: null, weights: {}, approved: [] },
  // The ballot as the server last acknowledged it, and the rules that it then offered.
  sent: null,
  stamp: null,
};
let form = null;

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

function choice(parent, type, name, text, checked, choose) {
  const label = add(parent, "label");
  add(label, "input", { type, name, checked }).onchange = ({ target }) => {
    choose(target.checked);
    parent.classList.remove("unanswered");
    remember();
    showStatus();
  };
  add(label, "span", { textContent: text });
}

function addRule(rule) {
  const card = add(byId("rules"), "div", { className: "rule" });
  card.style.borderColor = rule.colour;
  add(card, "h3", { textContent: rule.label });
  add(card, "p", { textContent: rule.title });
  add(card, "p", { className: rule.meets ? "met" : "missed", textContent: rule.meets ? form.words.meets : form.words.fails });
  const table = add(card, "table");
  for (const [heading, note, text, met] of rule.figures) {
    const row = add(table, "tr");
    add(add(row, "th", { textContent: heading }), "small", { textContent: note });
    add(row, "td", met === null ? { textContent: text } : { textContent: `${text} ${met ? "✓" : "✗"}`, className: met ? "met" : "missed" });
  }
  choice(card, "checkbox", "approved", form.words.approve, mine.ballot.approved.includes(rule.name), (checked) => {
    mine.ballot.approved = [...mine.ballot.approved.filter((name) => name !== rule.name), ...(checked ? [rule.name] : [])].sort();
  });
}

function draw() {
  const { ballot } = mine;
  ballot.approved = ballot.approved.filter((name) => form.rules.some((rule) => rule.name === name));
  document.documentElement.lang = mine.lang;
  document.title = byId("title").textContent = form.title;
  for (const button of offered) button.setAttribute("aria-pressed", button.lang === mine.lang);
  for (const node of document.querySelectorAll("[data-words]")) node.textContent = form.words[node.dataset.words];
  for (const id of ["sectors", "weights", "rules"]) byId(id).textContent = "";
  for (const [sector, text] of form.sectors) {
    choice(byId("sectors"), "radio", "sector", text, ballot.sector === sector, () => (ballot.sector = sector));
  }
  for (const [key, text] of form.indicators) {
    const question = add(byId("weights"), "fieldset");
    add(question, "legend", { textContent: text });
    const scale = add(question, "div", { className: "scale" });
    form.scale.forEach((word, weight) => choice(scale, "radio", key, word, ballot.weights[key] === weight, () => (ballot.weights[key] = weight)));
  }
  form.rules.forEach(addRule);
  showStatus();
}

function showStatus(problem) {
  const isSent = mine.sent === JSON.stringify(mine.ballot);
  const open = !mine.sent ? "" : !isSent ? "changed" : mine.stamp === form.stamp ? "counted" : "new_rule";
  const closed = !mine.sent ? "closed" : isSent ? "closed_counted" : "closed_earlier";
  const key = form.closed ? closed : problem || open;
  byId("status").textContent = form.words[key] || "";
  byId("status").className = key.endsWith("counted") ? "met" : "missed";
  byId("status").parentNode.className = key ? "telling" : "";
  byId("questions").disabled = form.closed;
  byId("send").hidden = form.closed || open === "counted";
  byId("send").textContent = mine.sent ? form.words.send_again : form.words.send;
}

async function ask(route, body) {
  const stop = new AbortController();
  setTimeout(() => stop.abort(), 15000);
  const post = body && { method: "POST", headers: { "content-type": "application/json" }, body };
  try {
    const response = await fetch(route, { ...post, signal: stop.signal });
    const answer = await response.json();
    return response.ok ? answer : { refusal: answer.refusal || "unsent" };
  } catch {
    return { refusal: "unsent" };
  }
}

async function load() {
  const answer = await ask(`form?lang=${mine.lang}`);
  if (answer.refusal) return;
  form = answer;
  draw();
}

async function follow() {
  const news = form && (await ask("news"));
  if (!form || (!news.refusal && (news.stamp !== form.stamp || news.closed !== form.closed))) await load();
  setTimeout(follow, 3000);
}

byId("ballot").onsubmit = async (event) => {
  event.preventDefault();
  const unanswered = [byId("sectors"), ...document.querySelectorAll(".scale")].filter((group) => !group.querySelector(":checked"));
  for (const group of unanswered) group.classList.add("unanswered");
  if (unanswered.length) {
    unanswered[0].scrollIntoView({ block: "center" });
    return showStatus("unanswered");
  }
  const [sent, stamp] = [JSON.stringify(mine.ballot), form.stamp];
  byId("send").disabled = true;
  const { refusal } = await ask("ballot", JSON.stringify({ device: mine.device, ballot: mine.ballot }));
  byId("send").disabled = false;
  if (!refusal) Object.assign(mine, { sent, stamp });
  if (refusal === "closed") form.closed = true;
  remember();
  showStatus(refusal);
};
for (const button of offered) {
  button.onclick = () => {
    mine.lang = button.lang;
    remember();
    load();
  };
}
remember();
follow();
