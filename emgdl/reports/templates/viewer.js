// A recording that can be moved, zoomed and heard, with its motor units.
const SHORTEST_S = 0.005, SPIKE_S = 0.002, FOCUS_MARGIN_PX = 8;
const controls = document.querySelector(".controls");

class Viewer {
  constructor(root) {
    const data = JSON.parse(root.querySelector("script").textContent);
    const part = selector => root.querySelector(selector);
    this.signal = { mv: unpacked(data), fs: data.fs };
    const rows = root.querySelectorAll(".measures tbody tr");
    this.root = root;
    this.startS = data.startS;
    this.units = data.units.map((unit, k) => ({ ...unit, measures: unit.automatic, kept: true, moved: false, excluded: data.excluded, row: rows[k] }));
    this.drawn = this.units.filter(unit => unit.counts);
    part(".potentials")?.replaceChildren(); // a copy that the browser saved has them already
    for (const unit of this.drawn) {
      unit.mv = unpacked(unit);
      unit.canvas = part(".potentials").appendChild(document.createElement("canvas"));
      unit.reachMs = Math.max(POTENTIAL_MS, 1 - unit.measures.onset_ms, 1 + unit.measures.end_ms);
    }
    this.firing = this.units.filter(unit => unit.firings.length);
    this.stretches = data.stretches;
    this.length = this.signal.mv.length / data.fs;
    this.reachMv = this.usualReachMv = 1.25 * data.reachMv || 1;
    [this.trace, this.overview, this.raster] = [".trace", ".overview", ".raster"].map(part);
    [this.status, this.playButton] = ["output", "[data-action=play]"].map(part);
    if (this.raster) this.raster.style.height = `${14 * this.firing.length + BELOW}px`;
    this.show(data.openAt, data.openFor);
    this.listen(root);
  }

  show(from, span = this.span) {
    this.span = Math.min(this.length, Math.max(SHORTEST_S, span));
    this.from = Math.max(0, Math.min(this.length - this.span, from));
    this.drawTrace();
  }

  // `anchor` is the place that stays still, from 0 at the left to 1 at the right.
  zoom(factor, anchor = 0.5) {
    const span = Math.max(SHORTEST_S, this.span * factor);
    this.show(this.from + anchor * (this.span - span), span);
  }

  scale(factor) {
    this.reachMv *= factor;
    this.drawTrace();
  }

  // Highlight a unit's firings, and bring one into view. Picking it again ends that.
  // Meanwhile the trace stays at the top of the window, above the `source` that was clicked.
  pick(unit, source) {
    this.picked = this.picked === unit ? undefined : unit;
    for (const each of this.units) {
      for (const part of [each.row, each.canvas]) part?.classList.toggle("picked", each === this.picked);
      each.row.querySelector(".pick").setAttribute("aria-pressed", each === this.picked);
    }
    this.root.classList.toggle("has-picked", Boolean(this.picked));
    this.uncover(source);
    const next = unit.firings.find(time => time > this.from) ?? unit.firings.at(-1);
    const isOutside = this.picked && (next < this.from || next > this.from + this.span);
    this.show(isOutside ? next - this.span / 2 : this.from);
  }

  // Browsers take an element for visible when it lies under the toolbar or the trace.
  uncover(element) {
    const isUnderTrace = this.picked && element !== this.trace && !element.closest(".buttons");
    const covered = controls.offsetHeight + (isUnderTrace ? this.trace.offsetHeight : 0);
    element.scrollIntoView({ block: "nearest" });
    window.scrollBy(0, Math.min(0, element.getBoundingClientRect().top - covered - FOCUS_MARGIN_PX));
  }

  listen(root) {
    root.addEventListener("focusin", ({ target }) => { if (target.matches(":focus-visible")) this.uncover(target); });
    const place = event => (event.offsetX - LEFT) / (this.trace.clientWidth - LEFT);
    const actions = {
      play: () => this.source ? this.stop() : this.play(),
      zoomIn: () => this.zoom(1 / 2),
      zoomOut: () => this.zoom(2),
      whole: () => this.show(0, this.length),
      taller: () => this.scale(1 / 2),
      lower: () => this.scale(2),
    };
    for (const button of root.querySelectorAll("button[data-action]")) button.onclick = actions[button.dataset.action];
    const keys = {
      ArrowLeft: () => this.show(this.from - this.span / 4),
      ArrowRight: () => this.show(this.from + this.span / 4),
      ArrowUp: actions.zoomIn,
      ArrowDown: actions.zoomOut,
      Home: () => this.show(0),
      End: () => this.show(this.length),
    };
    this.trace.onkeydown = event => {
      if (!keys[event.key]) return;
      event.preventDefault();
      keys[event.key]();
    };
    this.trace.onwheel = event => {
      if (!(event.ctrlKey || event.metaKey || event.altKey || event.shiftKey)) return;
      event.preventDefault();
      const turned = event.deltaY || event.deltaX; // with Shift, browsers report it sideways
      if (turned) this.zoom(1.25 ** Math.sign(turned), place(event));
    };
    let grabbed = 0;
    this.trace.onpointerdown = event => {
      this.trace.setPointerCapture(event.pointerId);
      grabbed = this.from + place(event) * this.span;
    };
    this.trace.onpointermove = event => {
      if (this.trace.hasPointerCapture(event.pointerId)) this.show(grabbed - place(event) * this.span);
    };
    for (const canvas of [this.overview, this.raster].filter(Boolean)) {
      canvas.onpointerdown = canvas.onpointermove = event => {
        if (event.buttons) this.show(place(event) * this.length - this.span / 2);
      };
    }
  }

  // From the left edge of the trace, which follows the sound, and returns there at its end.
  play() {
    viewers.forEach(viewer => viewer.stop());
    audio ??= new AudioContext();
    audio.resume();
    const { mv, fs } = this.signal, rate = Math.max(8000, fs);
    if (!this.sound) {
      this.sound = audio.createBuffer(1, mv.length, rate);
      this.sound.copyToChannel(mv.map(value => Math.tanh(0.7 * value / this.usualReachMv)), 0);
    }
    const source = new AudioBufferSourceNode(audio, { buffer: this.sound, playbackRate: fs / rate });
    const start = this.from, began = audio.currentTime;
    source.connect(audio.destination);
    source.onended = () => {
      if (this.source !== source) return;
      this.stop();
      this.show(start);
    };
    source.start(0, start * fs / rate);
    this.source = source;
    this.playButton.textContent = "Stop";
    const follow = () => {
      if (this.source !== source) return;
      this.playing = start + audio.currentTime - began;
      this.show(this.playing > this.from + this.span ? this.playing : this.from);
      requestAnimationFrame(follow);
    };
    follow();
  }

  stop() {
    if (!this.source) return;
    this.source.stop();
    this.source = this.playing = undefined;
    this.playButton.textContent = "Play";
    this.drawTrace();
  }

  draw() {
    if (!this.overview.clientWidth) return; // a hidden frame, or the print layout
    this.wholeImage = undefined;
    this.drawTrace();
    if (!this.units.length) return;
    for (const unit of this.drawn) drawPotential(unit, this);
    const plot = new Plot(this.raster, 0, this.length, 1);
    plot.timeGrid(undefined, this.startS);
    this.firing.forEach((unit, row) => {
      plot.text(unit.title, LEFT - 5, 14 * row + 11, unit.colour, "right");
      for (const time of unit.firings) plot.band(time, time, unit.colour, 14 * row + 2, 14 * row + 12);
    });
  }

  // A printer scales the picture that the canvas holds, so it is drawn in the printed shape first.
  drawForPrint() {
    this.root.classList.add("printing");
    this.drawTrace();
    for (const unit of this.drawn) drawPotential(unit, this);
    this.root.classList.remove("printing");
  }

  drawTrace() {
    const from = this.from, to = from + this.span, plot = new Plot(this.trace, from, to, this.reachMv);
    const baseline = mean(samplesOf(this.signal, from, to));
    this.shadeUnused(plot);
    plot.timeGrid(undefined, this.startS);
    plot.voltageGrid();
    for (const time of this.picked?.firings ?? []) plot.band(time - 2 * SPIKE_S, time + 2 * SPIKE_S, `${this.picked.colour}38`);
    plot.wave(this.signal, from, to, { colour: this.picked ? "#8b949e" : INK, baseline });
    this.units.forEach((unit, row) => {
      if (this.picked && unit !== this.picked) return;
      for (const time of unit.firings.filter(time => time > from && time < to)) {
        plot.wave(this.signal, time - SPIKE_S, time + SPIKE_S, { colour: unit.colour, width: 1.6, baseline });
        if (this.span <= 1.5) plot.text(unit.title, plot.x(time), 11 + 11 * (row % 3), unit.colour);
      }
    });
    if (this.playing) plot.band(this.playing, this.playing, INK);
    this.status.textContent = `${(this.startS + from).toFixed(3)} to ${(this.startS + to).toFixed(3)} s`;
    this.drawOverview();
  }

  drawOverview() {
    if (!this.overview.clientWidth) return;
    const plot = new Plot(this.overview, 0, this.length, this.usualReachMv, [LEFT, this.raster ? 4 : BELOW]);
    if (this.wholeImage) {
      plot.pen.putImageData(this.wholeImage, 0, 0);
    } else { // drawn once, since it takes every sample
      this.shadeUnused(plot);
      if (!this.raster) plot.timeGrid(undefined, this.startS);
      plot.wave(this.signal, 0, this.length, { colour: QUIET, width: 0.7 });
      for (const [from, to, , used] of this.stretches) {
        if (used) plot.band(from, to, USED, plot.bottom, plot.bottom + 3);
      }
      this.wholeImage = plot.pen.getImageData(0, 0, this.overview.width, this.overview.height);
    }
    plot.band(this.from, this.from + this.span, "#e69f0060");
  }

  shadeUnused(plot) {
    for (const [from, to, kind, used] of this.stretches) {
      if (used) continue;
      plot.band(from, to, "#a8adb440");
      const x0 = plot.x(Math.max(from, plot.from)), x1 = plot.x(Math.min(to, plot.to));
      const label = kind === "contraction" ? "not used" : kind;
      if (x1 - x0 > plot.pen.measureText(label).width) plot.text(label, (x0 + x1) / 2, plot.bottom - 4);
    }
  }
}

let audio;
const viewers = [...document.querySelectorAll(".recording")].map(root => new Viewer(root));
const drawAll = () => viewers.forEach(viewer => viewer.draw());
controls.onchange = window.onresize = drawAll;
new ResizeObserver(() => document.body.style.setProperty("--controls-height", `${controls.offsetHeight}px`)).observe(controls);
