// Charts over time that share one period. Local clock times are held as if they were UTC, and reach
// Plotly as text, so the browser's own time zone never enters.

const MINUTE_MS = 60000;
const DAY_MINUTES = 1440;
const MOST_POINTS = 800; // per curve; more would not be seen, and make zooming slow
const UNSEEN = { mode: "none", yaxis: "y2", showlegend: false }; // a trace for the read-out only
const TIME_TICKS = [
  { dtickrange: [null, 12 * 60 * MINUTE_MS], value: "%H:%M\n%-d %b" },
  { dtickrange: [12 * 60 * MINUTE_MS, 14 * DAY_MINUTES * MINUTE_MS], value: "%-d %b" },
  { dtickrange: ["M1", null], value: "%b\n%Y" },
];

const stamp = (minute) => new Date(minute * MINUTE_MS).toISOString().slice(0, 19).replace("T", " ");
const dayLabel = (minute) => new Date(minute * MINUTE_MS).toUTCString().slice(0, 16).replace(/, 0?/, " ");

function minuteOf(text) {
  const padded = text + "0000-01-01 00:00:00".slice(text.length);
  return Date.parse(`${padded.slice(0, 19).replace(" ", "T")}Z`) / MINUTE_MS;
}

class Timeline {
  constructor({ clock, offset, edges, zones }) {
    Object.assign(this, { clock, offset, edges, zones });
    this.whole = [edges[0], edges.at(-1)];
    this.period = this.whole;
    this.shades = [];
    this.charts = [];
    this.listeners = [];
  }

  label(step) {
    return `${dayLabel(this.clock[step])}, ${this.timeOfDay(step)}`;
  }

  periodLabel() {
    const [from, to] = this.period.map(Math.round);
    const isWholeDays = from % DAY_MINUTES === 0 && to % DAY_MINUTES === 0;
    const ends = isWholeDays ? [from, to - 1].map(dayLabel) : [from, to].map((at) => `${dayLabel(at)}, ${stamp(at).slice(11, 16)}`);
    return [...new Set(ends)].join(" to ");
  }

  timeOfDay(step) {
    return `${stamp(this.clock[step]).slice(11, 16)} ${this.zones[this.offset[step]]}`;
  }

  // Puts each step's start and zone into the read-out, which the axis alone cannot tell.
  clockTrace(x, steps) {
    const isSameDay = (step, i) => x[i].startsWith(stamp(this.clock[step]).slice(0, 10));
    const text = steps.map((step, i) => (isSameDay(step, i) ? this.timeOfDay(step) : this.label(step)));
    return { ...UNSEEN, x, y: x.map(() => 0), text, hovertemplate: "<b>%{text}</b><extra></extra>" };
  }

  centre(step) {
    return (this.edges[step] + this.edges[step + 1]) / 2;
  }

  // The rows of `steps` in the period, and one more on each side.
  visible(steps) {
    const [from, to] = this.period;
    const first = steps.findLastIndex((step) => this.edges[step + 1] <= from);
    const last = steps.findIndex((step) => this.edges[step] >= to);
    return range(Math.max(first, 0), last < 0 ? steps.length : last + 1);
  }

  // Where the cells of ascending steps meet. A step also covers half of a gap beside it.
  borders(steps) {
    const between = steps.slice(1).map((step, i) => (this.edges[steps[i] + 1] + this.edges[step]) / 2);
    return [this.edges[steps[0]], ...between, this.edges[steps.at(-1) + 1]];
  }

  // `build` gives the traces and layout for the current period. Returns a function that redraws.
  async add(id, build) {
    if (!byId(id)) return null;
    const draw = () => {
      const { traces, layout } = build();
      const xaxis = {
        type: "date", range: this.period.map(stamp), showgrid: true, tickformatstops: TIME_TICKS, tickangle: 0,
        hoverformat: "%a %-d %b %Y",
        spikethickness: 1, spikedash: "solid", spikecolor: COLOURS.grey, ...layout.xaxis,
      };
      const before = new Map((byId(id).data ?? []).map((old) => [old.name, old.visible]));
      for (const trace of traces) trace.visible = before.get(trace.name) ?? trace.visible;
      byId(id).dataset.when = this.periodLabel();
      const shapes = [...this.shades, ...(layout.shapes ?? [])];
      const yaxis = { fixedrange: true, ...layout.yaxis };
      const yaxis2 = { overlaying: "y", visible: false, fixedrange: true };
      return plot(id, traces, { hovermode: "x unified", ...layout, xaxis, yaxis, yaxis2, shapes });
    };
    await breathe();
    await draw();
    this.charts.push({ element: byId(id), draw });
    byId(id).on("plotly_relayout", (change) => {
      if (change["xaxis.autorange"]) this.show(this.whole);
      else if (change["xaxis.range[0]"]) this.show(byId(id).layout.xaxis.range.map(minuteOf));
    });
    return draw;
  }

  // Curves that hold their value over each of `steps`. The first is drawn on top. `noteOf(row)` adds to a read-out.
  addCurves(id, steps, curves, { unit, decimals, yaxis = {}, shapes = [] }) {
    return this.add(id, () => {
      const known = curves.filter((curve) => curve.values.some(Number.isFinite));
      const rows = keepExtremes(this.visible(steps), known.map((curve) => curve.values));
      // The first and last step are repeated at the chart's edges, so that they are drawn whole.
      const padded = [rows[0], ...rows, rows.at(-1)];
      const centres = rows.map((row) => this.centre(steps[row]));
      const x = [this.edges[steps[rows[0]]], ...centres, this.edges[steps[rows.at(-1)] + 1]].map(stamp);
      const lines = known.map(({ name, values, colour, width = 1.5, dash, noteOf, ...style }) => ({
        name: plain(name), mode: "lines", x, y: padded.map((row) => values[row]),
        line: { color: colour, width, dash, shape: "hvh" }, fillcolor: `${colour}2b`,
        hovertemplate: `%{y:,.${decimals}f} ${plain(unit)}${noteOf ? " %{text}" : ""}`,
        text: noteOf && padded.map((row) => plain(noteOf(row))), ...style,
      }));
      const traces = [this.clockTrace(x, padded.map((row) => steps[row])), ...lines].reverse();
      const legend = { traceorder: "reversed" };
      const annotations = known.length ? [] : [{ text: "No values", xref: "paper", yref: "paper", showarrow: false }];
      return { traces, layout: { showlegend: true, legend, annotations, shapes, yaxis: { title: plain(unit), ...yaxis } } };
    });
  }

  // Charts in view are redrawn first, and a newer period cancels the rest.
  async show([from, to]) {
    const clipped = [Math.max(from, this.whole[0]), Math.min(to, this.whole[1])];
    const period = (this.period = clipped[0] < clipped[1] ? clipped : [...this.whole]);
    for (const listener of this.listeners) listener(period);
    const distance = ({ element }) => Math.abs(element.getBoundingClientRect().top - innerHeight / 3);
    for (const chart of [...this.charts].sort((a, b) => distance(a) - distance(b))) {
      await breathe();
      if (this.period !== period) return;
      await chart.draw();
    }
  }

  // Fills a menu with the whole run, its months and weeks if it has several, and its days.
  wireMenu(select) {
    const [from, to] = this.whole;
    const days = range(Math.floor(from / DAY_MINUTES), Math.ceil(to / DAY_MINUTES)).map((day) => day * DAY_MINUTES);
    const spans = (starts, name) => starts.map((at, i) => [name(at), [at, starts[i + 1] ?? to]]);
    const starts = (test) => days.filter((at, i) => i === 0 || test(dayLabel(at).split(" ")));
    const entries = [
      ["Whole run", this.whole],
      ...(days.length > 45 ? spans(starts(([, day]) => day === "1"), (at) => dayLabel(at).slice(-8)) : []),
      ...(days.length > 10 ? spans(starts(([day]) => day === "Mon"), (at) => `Week from ${dayLabel(at).slice(4)}`) : []),
      ...(days.length > 1 ? spans(days, dayLabel) : []),
    ];
    fillSelect(select, [...entries.map(([label]) => label), "Zoomed"]);
    select.options[entries.length].hidden = true;
    select.addEventListener("change", () => this.show(entries[select.value][1]));
    this.listeners.push((period) => {
      const match = entries.findIndex(([, [a, b]]) => Math.max(a, from) === period[0] && b === period[1]);
      select.value = match < 0 ? entries.length : match;
    });
  }
}

// Of too many rows, those in which some series has its low or high within a bucket, or a gap.
function keepExtremes(rows, series, most = MOST_POINTS) {
  if (rows.length <= most) return rows;
  const size = Math.ceil((rows.length / most) * Math.max(series.length, 2));
  const kept = new Set([rows[0], rows.at(-1)]);
  for (let first = rows[0]; first <= rows.at(-1); first += size) {
    for (const values of series) {
      const bucket = values.subarray(first, Math.min(first + size, rows.at(-1) + 1));
      const { lowAt, highAt } = extent(bucket);
      kept.add(first + lowAt).add(first + highAt).add(first + Math.max(bucket.findIndex(Number.isNaN), 0));
    }
  }
  return [...kept].sort((a, b) => a - b);
}
