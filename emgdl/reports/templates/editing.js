// Leaving out units and moving their marks, and everything on the page that follows from it.
const muscles = JSON.parse(document.getElementById("muscles").textContent);
muscles.forEach((muscle, index) => {
  muscle.index = index;
  muscle.viewers = viewers.filter(viewer => viewer.root.dataset.muscle === String(index));
  muscle.units = muscle.viewers.flatMap(viewer => viewer.units);
});
const cellsIn = muscle => document.querySelectorAll(`[data-of="${muscle.index}"] [data-cell]`);

const isEdited = unit => unit.moved || !unit.kept;
const isUncertain = (muscle, finding) => muscle.uncertainByItself || muscle.contradictedBy.includes(finding);
const GRAB_MS = 2.5, SLIP_PX = 4;

function statusOf(unit) {
  if (!unit.kept) return "left out";
  const uncounted = unit.excluded ? "not used" : "too small";
  return [isCounted(unit) ? "" : uncounted, unit.moved ? "marks moved" : unit.unstable ? "check the marks" : ""].filter(Boolean).join(", ");
}

function showUnit(unit) {
  for (const cell of unit.row.querySelectorAll("[data-measure]")) {
    cell.textContent = fixed(unit.measures[cell.dataset.measure], RULES.decimals[cell.dataset.measure]);
  }
  for (const input of unit.row.querySelectorAll("[data-mark]")) input.value = fixed(unit.measures[input.dataset.mark], 1);
  unit.row.querySelector("[type=checkbox]").checked = unit.kept;
  unit.row.querySelector(".status").textContent = statusOf(unit);
  unit.row.querySelector(".reset").hidden = !isEdited(unit);
  unit.row.classList.toggle("uncounted", !isCounted(unit));
}

function showMuscle(muscle) {
  const { finding, cells } = judge(muscle);
  for (const cell of cellsIn(muscle)) cell.textContent = cells[cell.dataset.cell];
  const banner = document.querySelector(`.contradiction[data-of="${muscle.index}"]`);
  if (banner) banner.hidden = !muscle.contradictedBy.includes(finding);
  const signs = [muscle.abnormalCall && muscle.call, finding && finding !== "normal" && `${finding} units`];
  Object.assign(muscle, { signs: signs.filter(Boolean).join(", "), hasChanged: finding !== muscle.finding });
  const row = document.querySelector(`tbody[data-of="${muscle.index}"]`);
  row.classList.toggle("abnormal", Boolean(muscle.signs));
  if (muscle.call) row.querySelector(".call").textContent = muscle.call + (isUncertain(muscle, finding) ? " (uncertain)" : "");
}

function showSheet() {
  const units = muscles.flatMap(each => each.units), part = id => document.getElementById(id);
  const leftOut = units.filter(unit => !unit.kept).length, moved = units.filter(unit => unit.moved).length;
  part("edited").hidden = !leftOut && !moved && !MADE_WITH.reviewed;
  part("edit-counts").textContent = `Units left out: ${leftOut}. Units with moved marks: ${moved}.`;
  if (part("out-of-date")) part("out-of-date").hidden = !muscles.some(muscle => muscle.hasChanged);
  if (part("abnormal")) {
    const abnormal = muscles.filter(muscle => muscle.signs);
    part("abnormal").hidden = !abnormal.length;
    part("abnormal").querySelector("span").textContent = abnormal.map(({ name, signs }) => `${name} (${signs})`).join("; ");
  }
  drawScatter(part("scatter"), muscles);
}

function showAll() {
  for (const muscle of muscles) {
    muscle.units.forEach(showUnit);
    showMuscle(muscle);
  }
  showSheet();
  drawAll();
}

const reset = unit => Object.assign(unit, { kept: true, moved: false, measures: unit.automatic });

function listenToEdits(muscle, viewer, unit) {
  const edited = () => {
    showUnit(unit);
    if (unit.canvas) drawPotential(unit, viewer);
    showMuscle(muscle);
    showSheet();
    keepEdits();
  };
  unit.row.querySelector("[type=checkbox]").onchange = event => {
    unit.kept = event.target.checked;
    edited();
  };
  unit.row.querySelector(".reset").onclick = () => {
    reset(unit);
    edited();
    unit.row.querySelector(".pick").focus(); // the button that had the focus is hidden now
  };
  unit.row.onclick = event => { if (!event.target.closest("input, .reset")) viewer.pick(unit, unit.row); };
  if (!unit.canvas) return;
  for (const input of unit.row.querySelectorAll("[data-mark]")) {
    input.onchange = () => {
      if (Number.isFinite(input.valueAsNumber)) moveMark(unit, input.dataset.mark, input.valueAsNumber);
      edited();
    };
  }
  const msAt = event => (2 * event.offsetX / (unit.canvas.clientWidth - 1) - 1) * unit.reachMs;
  let drag;
  unit.canvas.onpointerdown = event => {
    const offset = mark => unit.measures[mark] - msAt(event);
    const mark = Math.abs(offset("onset_ms")) < Math.abs(offset("end_ms")) ? "onset_ms" : "end_ms";
    drag = { mark, offsetMs: offset(mark), fromPx: event.clientX, hasBegun: false };
    if (Math.abs(drag.offsetMs) < GRAB_MS) unit.canvas.setPointerCapture(event.pointerId);
  };
  unit.canvas.onpointermove = event => {
    if (!unit.canvas.hasPointerCapture(event.pointerId)) return;
    drag.hasBegun ||= Math.abs(event.clientX - drag.fromPx) >= SLIP_PX;
    if (!drag.hasBegun) return;
    moveMark(unit, drag.mark, msAt(event) + drag.offsetMs);
    edited();
  };
  unit.canvas.onclick = () => { if (!drag?.hasBegun) viewer.pick(unit, unit.canvas); };
}

for (const muscle of muscles) {
  for (const viewer of muscle.viewers) viewer.units.forEach(unit => listenToEdits(muscle, viewer, unit));
}
document.getElementById("undo").onclick = () => {
  const edited = muscles.flatMap(muscle => muscle.units).filter(isEdited);
  if (!edited.length || !confirm(`Undo the edits of all ${edited.length} edited units?`)) return;
  edited.forEach(reset);
  showAll();
  keepEdits();
};
window.onbeforeprint = () => viewers.forEach(viewer => viewer.drawForPrint());
window.onafterprint = drawAll;
window.onstorage = event => {  // the page was edited in another tab
  if (event.key !== STORAGE_KEY) return;
  muscles.flatMap(muscle => muscle.units).forEach(reset);
  restoreEdits();
  showAll();
};
restoreEdits();
showAll();
drawCloud(document.getElementById("cloud"), muscles);
