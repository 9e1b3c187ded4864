// The feeder at one step, coloured by price, voltage, loading or flow.

const WARM = ["#f6dc8c", "#f2a94b", "#e2663a", "#b02e4c", "#5c1a5e"];
const COOL = ["#5c1a5e", "#3d56a6", "#2a93b5", "#62c2a5", "#cfe8a0"];
const SHADES = 12; // a trace has one line colour, so lines are grouped by shade
const ARC_PIECES = 12;
const COLOUR_BAR_PX = 80;
const PLAY_MS = 250;

const scaleOf = (colours) => colours.map((colour, i) => [i / (colours.length - 1), colour]);

function colourAt(colours, share) {
  const place = share * (colours.length - 1);
  const below = Math.min(Math.floor(place), colours.length - 2);
  const channel = (colour, at) => parseInt(colour.slice(at, at + 2), 16);
  const mix = (at) => channel(colours[below], at) * (below + 1 - place) + channel(colours[below + 1], at) * (place - below);
  return `rgb(${[1, 3, 5].map((at) => Math.round(mix(at)))})`;
}

function colourBar(unit) {
  const common = { thickness: 10, outlinewidth: 0, title: { text: plain(unit), side: "right" } };
  return isNarrow() ? { ...common, orientation: "h", y: 1, yanchor: "bottom" } : common;
}

class FeederView {
  constructor({ feeder, snapshots, priceUnit }, timeline) {
    Object.assign(this, { feeder, snapshots, priceUnit, timeline, slider: byId("moment") });
    const voltage = extent(snapshots.vm_pu);
    const rated = feeder.ratings.some((rating) => rating !== null);
    this.modes = {
      price: { title: "DLMP, on this step's own scale", bus: "dlmp", unit: priceUnit, colours: WARM },
      voltage: { title: "Voltage", bus: "vm_pu", unit: "p.u.", colours: COOL, scale: voltage },
      loading: {
        title: rated ? "Loading; grey lines have no rating" : "Loading: no line has a rating",
        line: "loading_percent", unit: "% of rating", colours: WARM,
        scale: { low: 0, high: Math.max(100, extent(snapshots.loading_percent).high) },
      },
      flow: {
        title: "Apparent power", line: "flow_kva", unit: "kVA", colours: WARM,
        scale: { low: 0, high: extent(snapshots.flow_kva).high },
      },
    };
    this.drawn = range(0, feeder.lines.length).filter((line) => feeder.lineEnds[line]);
    this.ties = new Set(feeder.ties.map((line) => feeder.lineEnds[line]));
    this.phaseColumns = phasesOfBuses(feeder);
    this.size = Math.max(4, Math.min(13, (isNarrow() ? 62 : 130) / Math.sqrt(feeder.buses.length)));
  }

  async open(row, onBus) {
    const { low, high } = extent(this.feeder.y);
    const height = this.feeder.isMap ? 520 : Math.min(Math.max(38 * (high - low) + 110, 240), 620);
    byId("feeder-chart").style.height = `${height}px`;
    this.slider.max = this.snapshots.step.length - 1;
    await this.show(row);
    this.slider.addEventListener("input", () => this.draw());
    onChoice("colour", () => this.draw());
    byId("play").addEventListener("click", () => this.togglePlay());
    byId("feeder-chart").on("plotly_click", ({ points: [point] }) => {
      if (point.data.name === "buses") onBus(point.pointIndex);
    });
  }

  // Calls `listener` whenever another step is shown.
  onMove(listener) {
    this.moved = listener;
  }

  show(row) {
    this.slider.value = row;
    return this.draw();
  }

  togglePlay() {
    const advance = () => this.show((this.slider.valueAsNumber + 1) % this.snapshots.step.length);
    this.timer = this.timer ? clearInterval(this.timer) : setInterval(advance, PLAY_MS);
    byId("play").textContent = this.timer ? "Pause" : "Play";
  }

  now(name) {
    const width = this.snapshots[name].length / this.snapshots.step.length;
    return this.snapshots[name].subarray(this.slider.valueAsNumber * width, (this.slider.valueAsNumber + 1) * width);
  }

  draw() {
    const mode = this.modes[chosen("colour")];
    const values = this.now(mode.bus ?? mode.line);
    let { low, high } = mode.scale ?? extent(values);
    if (!(high > low)) [low, high] = Number.isFinite(low) ? [low, low + 1] : [0, 1];
    const colouring = (color) => ({
      color, cmin: low, cmax: high, colorscale: scaleOf(mode.colours), colorbar: { ...colourBar(mode.unit), ...(!isNarrow() && { xref: "container", x: 1, xanchor: "right" }) },
    });
    const shadeOf = (line) => {
      const value = values[mode.bus ? this.feeder.lineEnds[line][1] : line];
      return Math.round(((value - low) / (high - low)) * (SHADES - 1));
    };
    const unsolved = !this.now("vm_pu").some(Number.isFinite);
    byId("feeder-title").textContent = mode.title + (unsolved ? " (the AC power flow of this step has no solution)" : "");
    byId("moment-label").textContent = byId("feeder-chart").dataset.when = this.timeline.label(this.snapshots.step[this.slider.value]);
    this.moved?.();
    const traces = [
      this.wires([...this.drawn.map((line) => this.feeder.lineEnds[line]), ...this.feeder.switches], "#c5ccd5", 1.5),
      ...range(0, SHADES).map((shade) => {
        const ends = this.drawn.filter((line) => shadeOf(line) === shade).map((line) => this.feeder.lineEnds[line]);
        return this.wires(ends, colourAt(mode.colours, shade / (SHADES - 1)), Math.max(2, this.size / (mode.bus ? 5 : 2.4)));
      }),
      this.ring(),
      this.lineMarkers(mode.line ? colouring(this.drawn.map((line) => values[line])) : {}),
      this.busMarkers(mode.bus ? { ...colouring([...values]), scale: 1 } : { color: "#5a6675", scale: 0.55 }),
    ];
    const depth = Math.max(extent(this.feeder.x).high, 1);
    return plot("feeder-chart", traces, {
      showlegend: false, hovermode: "closest", uirevision: "kept", annotations: this.names(),
      margin: { l: 4, r: widthOf(this.feeder.ends.map((bus) => shortened(this.feeder.buses[bus]))) + (isNarrow() ? 0 : COLOUR_BAR_PX), t: 10, b: 10 },
      xaxis: { visible: false, ...(!this.feeder.isMap && { range: [-0.025 * depth, 1.02 * depth] }) },
      yaxis: { visible: false, ...(this.feeder.isMap && { scaleanchor: "x" }) },
    });
  }

  // In a diagram, a lateral first leaves its row and then runs to the right. A line that closes a
  // loop is an arc, which no row can hide.
  route(ends) {
    const { x, y, isMap } = this.feeder;
    const [a, b] = x[ends[0]] <= x[ends[1]] ? ends : [ends[1], ends[0]];
    if (!this.ties.has(ends)) return [[x[a], y[a]], [x[a], isMap ? y[a] : y[b]], [x[b], y[b]]];
    const [dx, dy] = [x[b] - x[a], y[b] - y[a]];
    return range(0, ARC_PIECES + 1).map((piece) => {
      const share = piece / ARC_PIECES;
      const bulge = (1.6 * share * (1 - share) * (Math.sign(dy) || 1)) / Math.hypot(dx, dy);
      return [x[a] + share * dx + bulge * dy, y[a] + share * dy - bulge * dx];
    });
  }

  wires(ends, color, width) {
    const points = ends.flatMap((pair) => [...this.route(pair), [null, null]]);
    return {
      mode: "lines", hoverinfo: "skip", line: { color, width, simplify: false },
      x: points.map(([x]) => x), y: points.map(([, y]) => y),
    };
  }

  ring() {
    const { x, y } = this.feeder;
    const bus = Number(byId("bus")?.value ?? NaN);
    const marker = { symbol: "circle-open", size: this.size + 9, color: COLOURS.blue, line: { width: 2 } };
    return { mode: "markers", hoverinfo: "skip", cliponaxis: false, x: [x[bus]], y: [y[bus]], marker };
  }

  // Unseen points in the middle of the lines carry their read-outs. A transformer has no length on
  // a map, so its point shows its colour.
  lineMarkers(colouring) {
    const { x, y, isMap, lines, lineEnds, ratings } = this.feeder;
    const [flow, loading] = [this.now("flow_kva"), this.now("loading_percent")];
    const ends = this.drawn.map((line) => lineEnds[line]);
    const { phases, transformers } = this.feeder;
    // Each phase has its own share of the rating, so one can be full while the whole is not.
    const fullest = (line) => {
      const name = phases.conductors[this.now("conductor")[line]];
      return name === "neutral" ? "The neutral" : name ? `Phase ${name}, the fullest` : "The fullest phase";
    };
    const rating = (line) => {
      const [percent, kva] = [`${format(loading[line], 1)} %`, `${format(ratings[line], 0)} kVA`];
      if (ratings[line] === null) return "<br>No rating";
      return phases ? ` on all phases, of ${kva}<br>${fullest(line)}: ${percent} of its own rating` : `<br>${percent} of ${kva}`;
    };
    const kind = (line) => (transformers.includes(line) ? "Transformer" : "Line");
    const shown = ends.map(([a, b]) => Number("color" in colouring && x[a] === x[b] && y[a] === y[b]));
    const size = shown.map((isShown) => (isShown ? this.size + 20 : this.size / 2));
    const middle = ([a, b]) => [(x[a] + x[b]) / 2, isMap ? (y[a] + y[b]) / 2 : y[b]];
    const middles = ends.map((pair) => (this.ties.has(pair) ? this.route(pair)[ARC_PIECES / 2] : middle(pair)));
    return {
      mode: "markers", hoverinfo: "text", marker: { size, opacity: shown, ...colouring },
      x: middles.map(([at]) => at), y: middles.map(([, at]) => at),
      text: this.drawn.map((line) => `<b>${kind(line)} ${plain(lines[line])}</b><br>${format(flow[line], 1)} kVA${rating(line)}`),
    };
  }

  busMarkers({ scale, ...colouring }) {
    const { x, y, buses, substations } = this.feeder;
    const [dlmp, voltage] = [this.now("dlmp"), this.now("vm_pu")];
    const parts = PARTS.map(({ key, name }) => [name.toLowerCase(), this.now(key)]);
    const { phases } = this.feeder;
    const [phaseDlmp, phaseVoltage] = phases ? [this.now("phase_dlmp"), this.now("phase_vm_pu")] : [];
    const ofPhase = (column) =>
      `<br>Phase ${plain(phases.names[phases.phase[column]])}: ${format(phaseDlmp[column], 2)} at ${format(phaseVoltage[column], 4)} p.u.`;
    const readOut = (id, bus) =>
      `<b>Bus ${plain(id)}</b><br>${format(dlmp[bus], 2)} ${plain(this.priceUnit)}` +
      parts.map(([name, values]) => `<br>   ${name} ${format(values[bus], 2)}`).join("") +
      (phases ? this.phaseColumns[bus].map(ofPhase).join("") : `<br>${format(voltage[bus], 4)} p.u.`);
    return {
      name: "buses", mode: "markers", cliponaxis: false, hoverinfo: "text", x: [...x], y: [...y], text: buses.map(readOut),
      marker: {
        ...colouring, opacity: 1, line: { color: "#fff", width: this.size > 6 ? 1 : 0 },
        size: buses.map((_, bus) => (substations.includes(bus) ? this.size + 5 : this.size * scale)),
        symbol: buses.map((_, bus) => (substations.includes(bus) ? "square" : "circle")),
      },
    };
  }

  names() {
    const { x, y, buses, substations, ends } = this.feeder;
    const label = (bus) => ({ x: x[bus], y: y[bus], text: plain(shortened(buses[bus])), showarrow: false, bgcolor: "#ffffffc0", borderpad: 0 });
    return [
      ...substations.slice(0, 10).map((bus) => ({ ...label(bus), xanchor: "left", xshift: -this.size / 2 - 2, yshift: this.size / 2 + 11 })),
      ...ends.map((bus) => ({ ...label(bus), xanchor: "left", xshift: this.size / 2 + 1 })),
    ];
  }
}
