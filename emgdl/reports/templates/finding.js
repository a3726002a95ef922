// A muscle's finding from its edited units, as emgdl.examination.opinion.judge, and the text of its
// cells, as emgdl.reports.muscle_cells.cells_of.
function isCounted({ kept, excluded, measures }) {
  return kept && !excluded && (measures.amplitude_mv >= RULES.minAmplitudeMv || measures.duration_ms >= RULES.minDurationMs);
}

function valueOf({ measures }, name) {
  return name === "polyphasic_percent" ? 100 * (measures.phases >= RULES.polyphasic) : measures[name];
}

// The mean of few units is less exact, so its limits are wider.
function limitsOf(muscle) {
  const count = Math.max(muscle.units.filter(isCounted).length, RULES.minUnits), full = muscle.unitsPerPerson;
  const share = count >= full ? 0 : (1 / count - 1 / full) / (1 / RULES.minUnits - 1 / full);
  return Object.fromEntries(Object.entries(muscle.limits).map(([name, limits]) =>
    [name, { ...limits, low: limits.low - share * limits.widening_low, high: limits.high + share * limits.widening_high }]));
}

function measureResult(measure, units, limits) {
  const values = units.map(unit => valueOf(unit, measure.name)), average = mean(values);
  const below = values.filter(value => value < (limits?.outlier_low ?? -Infinity)).length;
  const above = values.filter(value => value > (limits?.outlier_high ?? Infinity)).length;
  const side = !limits ? null : average < limits.low ? "low" : average > limits.high ? "high" : null;
  const verdict = limits && units.length >= RULES.minUnits ? side ?? "normal" : null;
  let decimals = measure.decimals;
  while (side && decimals < measure.decimals + 6 && fixed(average, decimals) === fixed(limits[side], decimals)) decimals++;
  return { ...measure, mean: average, limits, side, verdict, decimals, below, above };
}

const rangeText = (limits, decimals) => `${fixed(limits.low, decimals)} to ${fixed(limits.high, decimals)}`;

function meanSigns(results) {
  return results.filter(result => result.verdict !== "normal").map(({ title, unit, decimals, verdict, limits, mean }) => [
    verdict === "low" ? "myopathic" : "neurogenic",
    `the mean ${title} is ${verdict === "low" ? "reduced" : "increased"} (${fixed(mean, decimals)} ${unit}, normal ${rangeText(limits, decimals)})`,
  ]);
}

function outlierSigns(results, count) {
  return results.flatMap(({ title, below, above }) => [["myopathic", below, "below"], ["neurogenic", above, "above"]]
    .filter(([, outliers]) => outliers / count > RULES.maxOutlierShare)
    .map(([finding, outliers, side]) => [finding, `${outliers} of ${count} units lie ${side} the limit of ${title}`]));
}

function findingOf(muscle, results, count) {
  const deciding = results.filter(result => result.verdict && result.decides);
  let signs = meanSigns(deciding);
  if (!signs.length) signs = outlierSigns(deciding, count);
  if (!signs.length && (deciding.length || muscle.dense)) signs = muscle.cloudSigns;
  if (signs.length) {
    const text = signs.map(sign => sign[1]).join("; "), reason = `${text[0].toUpperCase()}${text.slice(1)}.`;
    if (signs.some(sign => sign[0] !== signs[0][0])) return [null, `${reason} These signs point both ways.`];
    return [signs[0][0], reason];
  }
  if (deciding.length) return ["normal", `The duration and amplitude of ${count} units are within normal limits.`];
  return [null, muscle.shortfall.replace("{count}", count)];
}

function judge(muscle) {
  const units = muscle.units.filter(isCounted), count = units.length, limits = limitsOf(muscle);
  const results = count ? RULES.measures.map(measure => measureResult(measure, units, limits[measure.name])) : [];
  const [finding, reason] = findingOf(muscle, results, count);
  const cells = { units: String(count), finding: finding ?? "no finding", reason };
  for (const { name, decimals } of RULES.measures) {
    cells[name] = cells[`${name}_outliers`] = "–";
    cells[`${name}_normal`] = limits[name] ? rangeText(limits[name], decimals) : "";
  }
  for (const { name, decimals, mean, side, below, above, limits } of results) {
    cells[name] = fixed(mean, decimals) + (RULES.arrows[side] ?? "");
    if (limits) cells[`${name}_normal`] = rangeText(limits, decimals);
    if ((limits?.outlier_low ?? limits?.outlier_high ?? null) !== null) cells[`${name}_outliers`] = `${below} / ${above}`;
  }
  return { finding, reason, count, results, cells };
}
