// Drawing signals on canvases. A signal is its samples in mV, and its rate.
const INK = "#22303c", QUIET = "#5b6875", GRID = "#e8ebee", USED = "#009E73";
const LEFT = 46, BELOW = 20; // pixels for the axes' labels
const POTENTIAL_MS = 20; // shown on each side of a firing
const OVERLAID = 20;

function unpacked({ counts, stepMv }) {
  const text = atob(counts), mv = new Float32Array(text.length / 2);
  for (let i = 0; i < mv.length; i++) {
    const signed = (text.charCodeAt(2 * i) | text.charCodeAt(2 * i + 1) << 8) << 16 >> 16;
    mv[i] = signed * stepMv;
  }
  return mv;
}

// The smallest of 1, 2, 5, 10, 20... that is at least this large.
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return +(power * [1, 2, 5, 10].find(factor => factor * power >= least * 0.999)).toPrecision(1);
}

function mean(values) {
  return values.reduce((sum, value) => sum + value, 0) / Math.max(1, values.length);
}

// As Python formats a number, which rounds an exact half to the even digit.
function fixed(value, decimals) {
  const [, truncated, digit] = value.toFixed(decimals + 30).match(/^(.*(\d))\.?50{29}$/) ?? [];
  return digit % 2 === 0 ? truncated : value.toFixed(decimals);
}

function samplesOf(signal, from, to) {
  return signal.mv.subarray(Math.max(0, Math.round(from * signal.fs)), Math.max(0, Math.round(to * signal.fs)));
}

// A cleared canvas that shows the seconds from `from` to `to`, and `reachMv` to either side of 0.
class Plot {
  constructor(canvas, from, to, reachMv, margins = [LEFT, BELOW]) {
    const [left, below] = margins, sharpness = canvas.closest(".printing") ? 2.5 : window.devicePixelRatio || 1;
    canvas.width = canvas.clientWidth * sharpness;
    canvas.height = canvas.clientHeight * sharpness;
    this.pen = canvas.getContext("2d");
    this.pen.scale(sharpness, sharpness);
    this.pen.font = "12px system-ui, sans-serif";
    Object.assign(this, { from, to, reachMv, left, right: canvas.clientWidth - 1, bottom: canvas.clientHeight - below });
    this.up = document.getElementById("negative-up").checked ? -1 : 1;
  }

  x(seconds) { return this.left + (seconds - this.from) / (this.to - this.from) * (this.right - this.left); }

  y(mv) { return (1 - this.up * mv / this.reachMv) * this.bottom / 2; }

  line(x0, y0, x1, y1, colour, dashes = []) {
    const pen = this.pen;
    Object.assign(pen, { strokeStyle: colour, lineWidth: 1 });
    pen.setLineDash(dashes);
    pen.beginPath(); pen.moveTo(x0, y0); pen.lineTo(x1, y1); pen.stroke();
    pen.setLineDash([]);
  }

  text(words, x, y, colour = QUIET, align = "center") {
    Object.assign(this.pen, { fillStyle: colour, textAlign: align });
    this.pen.fillText(words, x, y);
  }

  band(from, to, colour, top = 0, bottom = this.bottom) {
    const x0 = this.x(Math.max(from, this.from)), x1 = this.x(Math.min(to, this.to));
    this.pen.fillStyle = colour;
    if (x1 >= x0) this.pen.fillRect(x0, top, Math.max(1, x1 - x0), bottom - top);
  }

  // Gridlines, with labels where the plot has a margin for them.
  timeGrid(step = roundStep((this.to - this.from) * 90 / (this.right - this.left)), startS = 0) {
    for (let k = Math.ceil((startS + this.from) / step); k * step <= startS + this.to; k++) {
      const x = this.x(k * step - startS);
      this.line(x, 0, x, this.bottom, GRID);
      if (this.left && x < this.right - 20) this.text(`${+(k * step).toFixed(5)} s`, x, this.bottom + 14);
    }
  }

  voltageGrid(step = roundStep(this.reachMv / 4)) {
    const lines = Math.floor(this.reachMv / step + 0.001);
    for (let k = -lines; k <= lines; k++) {
      const y = this.y(k * step);
      this.line(this.left, y, this.right, y, GRID);
      if (this.left && y > 8) this.text(k ? +(k * step).toPrecision(3) : "0 mV", this.left - 5, y + 4, QUIET, "right");
    }
  }

  // The seconds `from` to `to` of a signal, drawn `shift` seconds later and `baseline` mV lower.
  wave(signal, from, to, { colour, width = 1, shift = 0, baseline = 0 }) {
    const pen = this.pen, first = Math.max(0, Math.floor(from * signal.fs));
    const last = Math.min(signal.mv.length, Math.ceil(to * signal.fs) + 1);
    const perPixel = Math.max(1, Math.floor((this.to - this.from) * signal.fs / (this.right - this.left) / 2));
    pen.save();
    pen.beginPath(); pen.rect(this.left, 0, this.right - this.left, this.bottom); pen.clip();
    Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
    pen.beginPath();
    for (let i = first; i < last; i += perPixel) {
      let low = Infinity, high = -Infinity; // both extremes, so that no spike falls between pixels
      for (let j = i; j < Math.min(last, i + perPixel); j++) {
        low = Math.min(low, signal.mv[j]);
        high = Math.max(high, signal.mv[j]);
      }
      const x = this.x(i / signal.fs + shift);
      pen.lineTo(x, this.y(low - baseline));
      if (high > low) pen.lineTo(x, this.y(high - baseline));
    }
    pen.stroke();
    pen.restore();
  }
}

// A unit's potential and marks, with some of its firings behind it.
function drawPotential(unit, { units, signal }) {
  const choice = document.getElementById("division").value;
  const peak = each => 32767 * (each.stepMv ?? 0);
  const tallest = choice === "shared" ? Math.max(...units.map(peak)) : peak(unit);
  const division = +choice || roundStep(Math.max(1e-6, tallest) / 3.6);
  const reach = unit.reachMs / 1000, colour = isCounted(unit) ? unit.colour : "#a8adb4";
  const plot = new Plot(unit.canvas, -reach, reach, 4.02 * division, [0, BELOW]);
  plot.timeGrid(0.005);
  plot.voltageGrid(division);
  const every = Math.ceil(unit.firings.length / OVERLAID);
  for (const time of unit.firings.filter((_, k) => k % every === 0)) {
    const ends = [...samplesOf(signal, time - reach, time - reach / 2), ...samplesOf(signal, time + reach / 2, time + reach)];
    plot.wave(signal, time - reach, time + reach, { colour: "#7a838d30", shift: -time, baseline: mean(ends) });
  }
  const { onset_ms, end_ms, amplitude_mv, duration_ms } = unit.measures;
  for (const ms of [onset_ms, end_ms]) plot.line(plot.x(ms / 1000), 18, plot.x(ms / 1000), plot.bottom, INK, [3, 3]);
  plot.wave(unit, 0, unit.mv.length / unit.fs, { colour, width: 2, shift: -unit.middle / unit.fs });
  plot.band(-reach, reach, "#fff", 0, 17);
  plot.pen.font = `${unit.canvas.clientWidth < 180 ? 11 : 14}px system-ui, sans-serif`;
  plot.text(`${unit.title}: ${fixed(amplitude_mv, 2)} mV, ${fixed(duration_ms, 1)} ms`, 3, 13, colour, "left");
  plot.text(`grid: 5 ms, ${division} mV`, plot.right, plot.bottom + 15, QUIET, "right");
}
