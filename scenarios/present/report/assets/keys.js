// Charts by keyboard. A chart is one tab stop, whose arrow keys read its values, and its legend another.

const MOVES = { ArrowRight: 1, ArrowLeft: -1, PageDown: 10, PageUp: -10, End: Infinity, Home: -Infinity };
const TURNS = { ArrowDown: 1, ArrowUp: -1 };
const within = (value, count) => Math.max(0, Math.min(value, count - 1));

function wireKeys(chart) {
  Object.assign(chart, { tabIndex: 0, role: "group" });
  chart.setAttribute("aria-describedby", "chart-keys");
  let [along, across] = [-1, 0];
  chart.addEventListener("keydown", (event) => {
    if (event.altKey || event.ctrlKey || event.metaKey) return;
    if (event.target !== chart) return legendKey(chart, event);
    const { key } = event;
    if (!(key in MOVES || key in TURNS || key === "Enter")) return;
    event.preventDefault();
    const tracks = tracksOf(chart);
    if (!tracks.length) return;
    const [moves, turns] = tracks.length === 1 ? [{ ...TURNS, ...MOVES }, {}] : [MOVES, TURNS];
    across = within(across + (turns[key] ?? 0), tracks.length);
    along = within(along + (moves[key] ?? 0), tracks[across].count);
    const points = tracks[across].points(along);
    Plotly.Fx.unhover(chart); // or a quick second key would be put off
    Plotly.Fx.hover(chart, tracks[across].at?.(along) ?? points);
    const lines = chart.querySelectorAll(".hoverlayer text:not(:has(.line)), .hoverlayer .line");
    byId("spoken").textContent = [...lines].map((line) => line.textContent).join(". ");
    const [{ curveNumber, pointNumber }] = points;
    if (key === "Enter") chart.emit("plotly_click", { points: [{ data: chart.data[curveNumber], pointIndex: pointNumber }] });
  });
  chart.addEventListener("blur", () => Plotly.Fx.unhover(chart));
  chart.on("plotly_afterplot", () => markLegend(chart));
  markLegend(chart);
}

// What the arrows move along: all curves at once where they share a read-out, else a trace or a row of cells.
function tracksOf(chart) {
  const curves = range(0, chart.data.length).filter((curve) => {
    const { hoverinfo, visible, x } = chart.data[curve];
    return hoverinfo !== "skip" && visible !== "legendonly" && x?.length;
  });
  if (!curves.length) return [];
  const track = (count, together, place = (at) => at) => ({
    count, points: (at) => together.map((curveNumber) => ({ curveNumber, pointNumber: place(at) })),
  });
  const { x, z } = chart.data[curves[0]];
  if (z) return z.map((cells, row) => track(cells.length, curves, (at) => [row, at]));
  if (chart.layout.hovermode === "x unified") {
    const { type } = chart.layout.xaxis;
    const xval = (at) => (type === "date" ? minuteOf(x[at]) * MINUTE_MS : type === "category" ? at : x[at]);
    return [{ ...track(x.length, curves), at: (at) => ({ xval: xval(at) }) }];
  }
  return curves.reverse().map((curve) => track(chart.data[curve].x.length, [curve]));
}

const entriesOf = (chart) => [...chart.querySelectorAll(".infolayer .legend .traces")];
const traceOf = (chart, entry) => chart.data[entry.__data__[0].trace.index];

function markLegend(chart) {
  entriesOf(chart).forEach((entry, place) => {
    entry.setAttribute("tabindex", place ? -1 : 0);
    entry.setAttribute("role", "checkbox");
    entry.setAttribute("aria-checked", traceOf(chart, entry)?.visible !== "legendonly");
  });
}

async function legendKey(chart, event) {
  const place = entriesOf(chart).indexOf(event.target);
  const move = { ...MOVES, ...TURNS, Enter: 0, " ": 0 }[event.key];
  if (place < 0 || move === undefined) return;
  event.preventDefault();
  if (!move) {
    const own = traceOf(chart, event.target);
    const goesWith = (trace) => trace === own || (own.legendgroup && trace.legendgroup === own.legendgroup);
    const curves = range(0, chart.data.length).filter((curve) => goesWith(chart.data[curve]));
    await Plotly.restyle(chart, { visible: own.visible === "legendonly" || "legendonly" }, curves);
  }
  const entries = entriesOf(chart);
  entries[within(place + move, entries.length)].focus();
}
