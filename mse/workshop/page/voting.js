
// The projector follows the server: the ballots, a slow rule's progress, and rules that were kept.
let room = {};
let lastTouched = 0;
let isPressed = false;
for (const kind of ["pointerdown", "pointerup", "pointercancel", "keydown"]) {
  addEventListener(kind, () => {
    lastTouched = Date.now();
    isPressed = kind === "pointerdown";
  });
}

function showRoom(state) {
  if (state.tally !== room.tally) {
    // The server's own template, in which every name is escaped.
    byId("tally").innerHTML = state.tally;
    labelCells();
  }
  room = state;
  byId("ballots").textContent = fill(state.closed ? says.final : says.ballots, { count: state.ballots });
  byId("reveal").textContent = state.revealed ? says.hide : says.reveal;
  byId("close").textContent = state.closed ? says.write_again : says.close;
  byId("close").hidden = state.closed && !state.problem;
  byId("joining").hidden = byId("keeping").hidden = state.closed;
  byId("closing").className = state.problem ? "missed" : "";
  byId("closing").textContent = state.problem || (!state.closed ? "" : state.publishing ? says.writing : says.written);
  if (state.problem && !state.closed) Object.assign(byId("kept"), { className: "missed", textContent: state.problem });
}

async function refresh() {
  const state = await ask("state");
  if (!state.stamp) return;
  showRoom(state);
  if (state.running && out?.slow) {
    Object.assign(byId("progress"), { hidden: false, value: state.running.done });
    showShape(state.running.shape);
  }
  if (shown?.offline && !out) send();
  // A new comparison is a new page, which waits until the facilitator's hands are free.
  const isIdle = !isPressed && Date.now() - lastTouched > 1500 && !byId("rule-name").value && !byId("keep").disabled;
  if ((state.stamp !== live.stamp || state.is_drawn !== live.is_drawn) && isIdle) location.reload();
}

async function follow() {
  await refresh();
  setTimeout(follow, out?.slow ? 400 : 1000);
}

async function order(route, body) {
  const { problem } = await ask(route, body);
  await refresh();
  if (problem) Object.assign(byId("closing"), { className: "missed", textContent: problem });
}

byId("reveal").onclick = () => order("reveal", { shown: !room.revealed });
byId("close").onclick = () => (room.closed || confirm(says.confirm)) && order("close", {});
follow();
