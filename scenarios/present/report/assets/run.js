// The charts of one run's report.

const PARTS = [
  { key: "dlmp_energy", name: "Energy", colour: "#b9c8da" },
  { key: "dlmp_loss", name: "Loss", colour: COLOURS.orange },
  { key: "dlmp_congestion", name: "Congestion", colour: COLOURS.red },
  { key: "dlmp_voltage", name: "Voltage", colour: COLOURS.purple },
];
const DIVERGING = ["#17498c", "#6aa5d4", "#f7f7f5", "#f0a35e", "#9e1b32"];
const MOST_BARS = 400;

// A tint behind the days that failed or broke limits. Among clean days only: else it tells nothing.
function shadeDays({ dates, status }) {
  const tints = { not_converged: "#c9352b1f", limits_relaxed: "#dfa90022" };
  const shades = [];
  if (new Set(status).size === 1) return shades;
  dates.forEach((date, day) => {
    if (!tints[status[day]]) return;
    if (status[day] !== status[day - 1]) {
      const fillcolor = tints[status[day]];
      shades.push({ type: "rect", layer: "below", yref: "paper", y0: 0, y1: 1, x0: date, fillcolor, line: { width: 0 } });
    }
    shades.at(-1).x1 = stamp(minuteOf(date) + DAY_MINUTES);
  });
  return shades;
}

// Blue below zero and red above, equally strong, on a scale that spans only the values.
function aroundZero(values) {
  const { low, high } = extent(values);
  const [zmin, zmax] = [Math.min(low, 0), Math.max(high, 0.01)];
  const colour = (value) => colourAt(DIVERGING, 0.5 + value / (2 * Math.max(-zmin, zmax)));
  const stops = [...new Set([zmin, zmin / 2, 0, zmax / 2, zmax])];
  return { zmin, zmax, colorscale: stops.map((value) => [(value - zmin) / (zmax - zmin), colour(value)]) };
}

function pickBus(bus) {
  byId("bus").value = bus;
  byId("bus").dispatchEvent(new Event("change"));
  reveal(byId("parts-chart"));
}

async function drawHeat({ snapshots, feeder, priceUnit }, timeline, feederView) {
  const count = feeder.buses.length;
  const local = snapshots.dlmp.map((dlmp, cell) => dlmp - snapshots.dlmp_energy[cell]);
  const ticks = range(0, count).filter((bus) => bus % Math.ceil(count / 18) === 0);
  const names = feeder.buses.map(plain);
  let rows;
  const redraw = await timeline.add("heat-chart", () => {
    rows = timeline.visible(snapshots.step);
    const steps = rows.map((row) => snapshots.step[row]);
    const labels = steps.map((step) => timeline.label(step));
    const isLocal = chosen("heat") === "local";
    const values = isLocal ? local : snapshots.dlmp;
    const trace = {
      type: "heatmap", x: timeline.borders(steps).map(stamp), y: range(0, count),
      z: names.map((_, bus) => rows.map((row) => values[row * count + bus])),
      text: names.map(() => labels),
      customdata: names.map((name) => Array(rows.length).fill(name)),
      hovertemplate: `<b>%{text}</b><br>Bus %{customdata}: %{z:${isLocal ? "+" : ""},.2f} ${plain(priceUnit)}<extra></extra>`,
      colorbar: colourBar(priceUnit),
      ...(isLocal ? aroundZero(values.subarray(rows[0] * count, (rows.at(-1) + 1) * count)) : { colorscale: scaleOf(["#fdf6dc", ...WARM]) }),
    };
    const ticktext = ticks.map((bus) => plain(feeder.buses[bus].slice(0, 14)));
    return { traces: [trace], layout: { hovermode: "closest", yaxis: { title: "Bus", tickvals: ticks, ticktext, autorange: "reversed", zeroline: false } } };
  });
  onChoice("heat", redraw);
  byId("heat-chart").on("plotly_click", ({ points: [point] }) => {
    feederView.slider.value = rows[point.pointIndex[1]];
    pickBus(point.pointIndex[0]);
  });
}

async function drawParts({ snapshots, feeder, priceUnit }, timeline, feederView) {
  const ofBus = (key) => snapshots.step.map((_, row) => snapshots[key][row * feeder.buses.length + Number(byId("bus").value)]);
  const redraw = await timeline.add("parts-chart", () => {
    const [dlmp, parts] = [ofBus("dlmp"), PARTS.map(({ key }) => ofBus(key))];
    const rows = keepExtremes(timeline.visible(snapshots.step), [dlmp, ...parts], MOST_BARS);
    const steps = rows.map((row) => snapshots.step[row]);
    const borders = timeline.borders(steps);
    const common = {
      x: steps.map((_, i) => stamp((borders[i] + borders[i + 1]) / 2)),
      hovertemplate: `%{y:,.2f} ${plain(priceUnit)}`,
    };
    const bars = PARTS.map(({ name, colour }, part) => ({
      ...common, type: "bar", name, marker: { color: colour, line: { width: 0 } },
      y: rows.map((row) => parts[part][row]),
      width: steps.map((_, i) => (borders[i + 1] - borders[i]) * MINUTE_MS),
    }));
    const sum = { ...common, ...UNSEEN, name: "DLMP", y: rows.map((row) => dlmp[row]) };
    const traces = [timeline.clockTrace(common.x, steps), sum, ...bars];
    retitle("parts-chart", `What the price at bus ${feeder.buses[byId("bus").value]} is made of`);
    const at = stamp(timeline.centre(snapshots.step[feederView.slider.value]));
    const shapes = [{ type: "line", yref: "paper", y0: 0, y1: 1, x0: at, x1: at, line: { color: COLOURS.blue, width: 1.5 } }];
    return { traces, layout: { barmode: "relative", shapes, yaxis: { title: plain(priceUnit) } } };
  });
  const spellOut = () => {
    const now = (key) => format(feederView.now(key)[byId("bus").value], 2);
    const parts = PARTS.map(({ key, name }) => `${name.toLowerCase()} ${now(key)}`).join(", ");
    byId("parts-now").textContent = `${byId("moment-label").textContent}: ${now("dlmp")} ${priceUnit}, of which ${parts}.`;
  };
  spellOut();
  feederView.onMove(() => [spellOut(), redraw()]);
  byId("bus").addEventListener("change", () => feederView.draw());
}

async function drawRounds({ days, priceUnit }) {
  const select = byId("round-day");
  if (!select) return;
  const labels = days.dates.map((date) => dayLabel(minuteOf(date)));
  fillSelect(select, labels);
  select.value = days.status.includes("not_converged") ? days.status.indexOf("not_converged") : extent(days.outer).highAt;
  const drawResiduals = () => {
    const first = days.shownRounds.slice(0, select.value).reduce((sum, count) => sum + count, 0);
    const ofDay = (values) => [...values.subarray(first, first + days.shownRounds[select.value])];
    const trace = (name, logs, color) => ({
      name, x: ofDay(days.round), y: ofDay(logs).map((log) => 10 ** log), hovertemplate: "%{y:.3~g}",
      mode: days.shownRounds[select.value] > 40 ? "lines" : "lines+markers", line: { color, width: 1.5 }, marker: { size: 4 },
    });
    const traces = [trace("Power, kW", days.logPrimal, COLOURS.blue), trace(`Price, ${plain(priceUnit)}`, days.logDual, COLOURS.orange)];
    const yaxis = { title: "Residual", type: "log", exponentformat: "power", dtick: 1 };
    return plot("residual-chart", traces, { hovermode: "x unified", xaxis: { title: "Outer round" }, yaxis });
  };
  select.addEventListener("change", drawResiduals);
  await drawResiduals();
  const bars = (name, y, color) => ({ type: "bar", name, x: days.dates, y, marker: { color } });
  await plot("rounds-chart", [bars("Outer", days.outer, COLOURS.blue), bars("Inner", days.inner, "#b9c8da")], {
    hovermode: "x unified", yaxis: { title: "Rounds", fixedrange: true },
    xaxis: { type: "date", tickformat: "%-d %b", hoverformat: "%a %-d %b %Y", ...(labels.length < 9 && { dtick: DAY_MINUTES * MINUTE_MS }) },
  });
}

function drawSavings({ savings, moneyUnit }) {
  if (!byId("savings-chart")) return null;
  const title = `Saving, ${plain(moneyUnit)}`;
  return savings.names ? drawEachSaving(savings, title) : drawHistogram(savings, title);
}

function drawEachSaving({ names, values }, title) {
  const places = range(0, names.length);
  const trace = {
    type: "bar", x: places, y: [...values], marker: { color: COLOURS.green }, hoverinfo: "text", customdata: names,
    hovertext: names.map((name, i) => `${plain(name)}: ${format(values[i], 2)}`),
  };
  const tickvals = places.filter((place) => place % Math.ceil(names.length / (isNarrow() ? 16 : 60)) === 0);
  const xaxis = { tickvals, ticktext: tickvals.map((place) => plain(names[place].slice(0, 14))), zeroline: false };
  return plot("savings-chart", [trace], { hovermode: "closest", xaxis, yaxis: { title, fixedrange: true } });
}

function drawHistogram({ counts, edges }, title) {
  const trace = {
    type: "bar", y: counts, x: counts.map((_, i) => (edges[i] + edges[i + 1]) / 2), marker: { color: COLOURS.green },
    hovertext: counts.map((count, i) => `${format(count, 0)} saved ${format(edges[i], 2)} to ${format(edges[i + 1], 2)}`),
    hoverinfo: "text",
  };
  return plot("savings-chart", [trace], { hovermode: "closest", bargap: 0.06, xaxis: { title }, yaxis: { title: "Prosumers", fixedrange: true } });
}

// The page opens where its first sentences point: at the widest spread, and its furthest bus.
async function drawPrices(data, timeline) {
  const { snapshots, feeder } = data;
  const feederView = new FeederView(data, timeline);
  const row = extent(snapshots.spread).highAt;
  const local = feeder.buses.map((_, bus) => row * feeder.buses.length + bus).map((cell) => snapshots.dlmp[cell] - snapshots.dlmp_energy[cell]);
  fillSelect(byId("bus"), feeder.buses);
  byId("bus").value = extent(local.map(Math.abs)).highAt;
  await feederView.open(row, pickBus);
  timeline.listeners.push(([from, to]) => {
    const inPeriod = (step) => timeline.edges[step] >= from && timeline.edges[step] < to;
    const first = snapshots.step.findIndex(inPeriod);
    if (first >= 0 && !inPeriod(snapshots.step[feederView.slider.value])) feederView.show(first);
  });
  for (const draw of [drawParts, drawHeat, drawEnds]) await draw(data, timeline, feederView);
}

start(async (data) => {
  const { curves } = data;
  const timeline = new Timeline(data.timeline);
  timeline.shades = shadeDays(data.days);
  timeline.wireMenu(byId("window"));
  const sayIfThinned = () => (byId("thinned").hidden = timeline.visible(curves.step).length <= MOST_BARS);
  timeline.listeners.push(sayIfThinned);
  sayIfThinned();

  if (byId("feeder-chart")) await drawPrices(data, timeline);
  for (const draw of [drawPower, drawGrid, drawPhases, drawRounds, drawSavings, drawHousehold]) await draw(data, timeline);
});
