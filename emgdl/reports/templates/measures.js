// A potential's measures between moved marks, as emgdl.motor_units.measures.measure_between.
function countTurns(values, leastMv) {
  let turns = 0, direction = 0, extreme = 0;
  const padded = [0, ...values, 0].filter((value, i, all) => value !== all[i - 1]);
  const isExtreme = (value, i) => i === padded.length - 1 || (value - padded[i - 1]) * (padded[i + 1] - value) < 0;
  for (const value of padded.filter(isExtreme)) {
    const change = value - extreme;
    if (change * direction > 0) {
      extreme = value;
    } else if (Math.abs(change) >= leastMv) {
      if (direction) turns++;
      direction = Math.sign(change);
      extreme = value;
    }
  }
  return turns;
}

function measureBetween(unit, onset, end) {
  const wave = [...unit.mv.subarray(onset, end + 1)];
  const amplitude = Math.max(Math.max(...wave) - Math.min(...wave), 1e-12);
  const area = wave.reduce((sum, mv) => sum + Math.abs(mv), 0) * unit.stepMs;
  const sides = wave.filter(mv => Math.abs(mv) > Math.max(RULES.phaseMv, unit.noiseMv)).map(Math.sign);
  return {
    amplitude_mv: amplitude,
    duration_ms: (end - onset) * unit.stepMs,
    onset_ms: (onset - unit.middle) * unit.stepMs,
    end_ms: (end - unit.middle) * unit.stepMs,
    area_mv_ms: area,
    thickness_ms: area / amplitude,
    size_index: 2 * Math.log10(amplitude) + area / amplitude,
    phases: 1 + sides.filter((side, i) => i && side !== sides[i - 1]).length,
    turns: countTurns(wave, Math.max(RULES.turnMv, unit.noiseMv)),
  };
}

const sampleAt = (unit, ms) => Math.round(ms / unit.stepMs) + unit.middle;

function setMarks(unit, onsetMs, endMs) {
  const onset = sampleAt(unit, onsetMs), end = sampleAt(unit, endMs);
  unit.moved = onset !== sampleAt(unit, unit.automatic.onset_ms) || end !== sampleAt(unit, unit.automatic.end_ms);
  unit.measures = { ...unit.automatic, ...(unit.moved ? measureBetween(unit, onset, end) : {}) };
}

// `mark` is "onset_ms" or "end_ms". It stays within the potential, and on its side of the other.
function moveMark(unit, mark, ms) {
  const { onset_ms: onset, end_ms: end } = unit.measures, step = unit.stepMs;
  if (mark === "onset_ms") setMarks(unit, Math.max(-unit.middle * step, Math.min(end - step, ms)), end);
  else setMarks(unit, onset, Math.min((unit.mv.length - 1 - unit.middle) * step, Math.max(onset + step, ms)));
}
