// Keeping the edits, in the form that emgdl.examination.edits reads, and saving the tables.
const STORAGE_KEY = `emgdl ${location.pathname} ${JSON.stringify(MADE_WITH.edits)}`;
const embedded = document.getElementById("saved-edits");
let isKept = true;

function currentEdits() {
  const ofUnit = ({ title, automatic, kept, moved, measures }) => ({
    unit: +title, amplitude_mv: automatic.amplitude_mv, left_out: !kept,
    ...(moved ? { onset_ms: measures.onset_ms, end_ms: measures.end_ms } : {}),
  });
  const sites = viewers.map((viewer, k) => [MADE_WITH.keys[k], viewer.units.filter(isEdited).map(ofUnit)]);
  return { ...MADE_WITH.edits, sites: Object.fromEntries(sites) };
}

// They go into the page too, so that a copy which the browser saves agrees with itself.
function keepEdits() {
  embedded.textContent = JSON.stringify({ time: Date.now(), edits: currentEdits() });
  try {
    localStorage.setItem(STORAGE_KEY, embedded.textContent);
  } catch {
    isKept = false;
  }
}

function restoreEdits() {
  let saved = JSON.parse(embedded.textContent);
  try {
    const stored = JSON.parse(localStorage.getItem(STORAGE_KEY));
    if (stored?.time > saved.time) saved = stored;
  } catch { /* this browser stores nothing for files */ }
  embedded.textContent = JSON.stringify(saved);
  viewers.forEach((viewer, k) => {
    for (const edit of saved.edits.sites[MADE_WITH.keys[k]] ?? []) {
      const unit = viewer.units[edit.unit - 1];
      if (!unit || Math.abs(edit.amplitude_mv / unit.automatic.amplitude_mv - 1) > 0.02) continue;
      unit.kept = !edit.left_out;
      if ("onset_ms" in edit && unit.mv) setMarks(unit, edit.onset_ms, edit.end_ms);
    }
  });
}

function download(name, text, type) {
  const link = Object.assign(document.createElement("a"), { download: name });
  link.href = URL.createObjectURL(new Blob([text], { type }));
  link.click();
}

// A spreadsheet would run text that starts like a formula.
function csvCell(value) {
  if (typeof value !== "string") return typeof value === "number" ? +value.toPrecision(8) : value ?? "";
  return `"${(/^ *[=+\-@\t\r\n]/.test(value) ? `'${value}` : value).replaceAll('"', '""')}"`;
}

function saveCsv(name, records, columns = Object.keys(records[0])) {
  const rows = [columns, ...records.map(record => columns.map(column => record[column]))];
  const text = rows.map(row => `${row.map(csvCell).join(",")}\n`).join("");
  download(name, `\ufeff${text}`, "text/csv");
}

const UNIT_COLUMNS = ["muscle", "site", "unit", ...RULES.saved, "counted", "left_out", "marks_moved"];

function unitRecords() {
  return muscles.flatMap(muscle => muscle.viewers.flatMap(viewer => viewer.units.map(unit => ({
    muscle: muscle.name, site: viewer.root.dataset.name, unit: +unit.title,
    ...unit.measures, counted: isCounted(unit), left_out: !unit.kept, marks_moved: unit.moved,
  }))));
}

function muscleRecords() {
  return muscles.map(muscle => {
    const { finding, reason, count, results } = judge(muscle);
    const means = RULES.measures.map(({ name }) => [name, results.find(result => result.name === name)?.mean]);
    return {
      muscle: muscle.name, units: count, ...Object.fromEntries(means), finding, reason, network: muscle.call,
      uncertain: muscle.call ? isUncertain(muscle, finding) : null,
      edited: muscle.units.some(unit => unit.moved || !unit.kept),
    };
  });
}

document.getElementById("save-edits").onclick = () => {
  download("edits.json", JSON.stringify(currentEdits(), null, 1), "application/json");
  isKept = true;
};
document.getElementById("save-units").onclick = () => saveCsv("units.csv", unitRecords(), UNIT_COLUMNS);
document.getElementById("save-muscles").onclick = () => saveCsv("muscles.csv", muscleRecords());
window.onbeforeunload = event => { if (!isKept) event.preventDefault(); };
