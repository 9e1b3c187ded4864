// The charts of one run's report.

const PARTS = [
  { key: "dlmp_energy", name: "Energy", colour: "#b9c8da" },
  { key: "dlmp_loss", name: "Loss", colour: COLOURS.orange },
  { key: "dlmp_congestion", name: "Congestion", colour: COLOURS.red },
  { key: "dlmp_voltage", name: "Voltage", colour: COLOURS.purple },
];
const DIVERGING = scaleOf(["#17498c", "#6aa5d4", "#f7f7f5", "#f0a35e", "#9e1b32"]);
const MOST_BARS = 400;
const MOST_LIMITS = 3;

// The difference from the schedule is worth a curve only if forecast errors made one.
function ifDifferent(scheduled, actual, tolerance) {
  const differs = (value, row) => Math.abs(value - scheduled[row]) > tolerance || isNaN(value) !== isNaN(scheduled[row]);
  return actual.some(differs) ? actual : [];
}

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

function drawEnds({ curves, feeder, priceUnit }, timeline) {
  const band = { colour: COLOURS.grey, width: 0, legendgroup: "band" };
  const ends = feeder.ends.map((bus, place) => ({
    name: `Bus ${feeder.buses[bus]}`, values: curves[`dlmp_end_${place}`], colour: SERIES[place], width: 1.2,
  }));
  return timeline.addCurves("ends-chart", curves.step, [
    { name: "Cheapest bus", values: curves.dlmp_min, ...band, showlegend: false },
    { name: "Dearest bus", values: curves.dlmp_max, ...band, showlegend: false, fill: "tonexty" },
    { name: "Substation", values: curves.energy_price, colour: COLOURS.ink, width: 1.8 },
    ...ends,
  ], { unit: priceUnit, decimals: 2 });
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
      ...(isLocal ? { colorscale: DIVERGING, zmid: 0 } : { colorscale: scaleOf(["#fdf6dc", ...WARM]) }),
    };
    const ticktext = ticks.map((bus) => plain(feeder.buses[bus].slice(0, 14)));
    return { traces: [trace], layout: { hovermode: "closest", yaxis: { title: "Bus", tickvals: ticks, ticktext, autorange: "reversed", zeroline: false } } };
  });
  onChoice("heat", redraw);
  byId("heat-chart").on("plotly_click", ({ points: [point] }) => feederView.show(rows[point.pointIndex[1]]));
}

async function drawParts({ snapshots, feeder, priceUnit }, timeline) {
  const ofBus = (key) => snapshots.step.map((_, row) => snapshots[key][row * feeder.buses.length + Number(byId("bus").value)]);
  const redraw = await timeline.add("parts-chart", () => {
    const [dlmp, parts] = [ofBus("dlmp"), PARTS.map(({ key }) => ofBus(key))];
    const rows = keepExtremes(timeline.visible(snapshots.step), [dlmp, ...parts], MOST_BARS);
    const steps = rows.map((row) => snapshots.step[row]);
    const borders = timeline.borders(steps);
    const common = {
      x: steps.map((_, i) => stamp((borders[i] + borders[i + 1]) / 2)),
      text: steps.map((step) => timeline.label(step)),
      hovertemplate: `%{y:,.2f} ${plain(priceUnit)}`,
    };
    const bars = PARTS.map(({ name, colour }, part) => ({
      ...common, type: "bar", name, textposition: "none", marker: { color: colour, line: { width: 0 } },
      y: rows.map((row) => parts[part][row]),
      width: steps.map((_, i) => (borders[i + 1] - borders[i]) * MINUTE_MS),
    }));
    // Unseen, and on an axis of its own so that hiding Energy rescales the chart.
    const sum = { ...common, name: "DLMP", mode: "none", yaxis: "y2", showlegend: false, y: rows.map((row) => dlmp[row]) };
    const yaxis2 = { overlaying: "y", visible: false, fixedrange: true };
    return { traces: [...bars, sum], layout: { barmode: "relative", yaxis: { title: plain(priceUnit) }, yaxis2 } };
  });
  byId("bus").addEventListener("change", redraw);
}

async function drawPower({ curves, priceUnit }, timeline) {
  const kw = { unit: "kW", decimals: 1 };
  await timeline.addCurves("wholesale-chart", curves.step, [
    { name: "Wholesale", values: curves.price, colour: COLOURS.ink },
    { name: "With the import fee", values: ifDifferent(curves.price, curves.energy_price, 0.1), colour: COLOURS.orange },
  ], { unit: priceUnit, decimals: 2 });
  const demand = curves.passive_kw.map((passive, row) => passive + curves.load_kw[row] - curves.load_change_kw[row]);
  await timeline.addCurves("import-chart", curves.step, [
    { name: "Scheduled", values: curves.import_kw, colour: COLOURS.blue, fill: "tozeroy" },
    { name: "Actual", values: ifDifferent(curves.ac_import_kw, curves.actual_import_kw, 0.05), colour: COLOURS.orange, width: 1 },
    { name: "Demand alone", values: demand, colour: COLOURS.grey, dash: "dot" },
  ], kw);
  const devices = [
    { name: "PV", values: curves.pv_kw, colour: COLOURS.yellow, fill: "tozeroy" },
    { name: "Batteries", values: curves.battery_kw, colour: COLOURS.blue, fill: "tozeroy" },
    { name: "EVs", values: curves.ev_kw, colour: COLOURS.green, fill: "tozeroy" },
    { name: "Load moved or shed", values: curves.load_change_kw, colour: COLOURS.purple, fill: "tozeroy" },
    { name: "PV curtailed", values: curves.pv_curtailed_kw, colour: COLOURS.red, dash: "dot" },
  ];
  await timeline.addCurves("devices-chart", curves.step, devices.filter(({ values }) => values.some(Boolean)), kw);
}

async function drawGrid({ curves, feeder }, timeline) {
  const actual = (key, tolerance) => ({ values: ifDifferent(curves[key], curves[`actual_${key}`], tolerance), width: 1 });
  const limits = (values, name) => values.slice(0, MOST_LIMITS).map((value) => limitLine(value, `${name} ${+value.toFixed(4)}`));
  const span = extent([curves.vm_min, curves.vm_max, curves.actual_vm_min, curves.actual_vm_max, feeder.floors.slice(0, 1), feeder.ceilings.slice(0, 1)]
    .flatMap((values) => [extent(values).low, extent(values).high]).filter(Number.isFinite));
  await timeline.addCurves("voltage-chart", curves.step, [
    { name: "Lowest", values: curves.vm_min, colour: COLOURS.blue },
    { name: "Highest", values: curves.vm_max, colour: COLOURS.green },
    { name: "Actual lowest", ...actual("vm_min", 5e-5), colour: COLOURS.orange },
    { name: "Actual highest", ...actual("vm_max", 5e-5), colour: COLOURS.purple },
  ], {
    unit: "p.u.", decimals: 4, yaxis: { range: [span.low - 0.008, span.high + 0.018] },
    shapes: [...limits(feeder.floors, "floor"), ...limits(feeder.ceilings, "ceiling")],
  });
  if (feeder.ratings.some((rating) => rating !== null)) {
    const highest = Math.max(100, extent(curves.loading_max).high, extent(curves.actual_loading_max).high);
    await timeline.addCurves("loading-chart", curves.step, [
      { name: "Scheduled", values: curves.loading_max, colour: COLOURS.blue },
      { name: "Actual", ...actual("loading_max", 0.05), colour: COLOURS.orange },
    ], { unit: "%", decimals: 1, yaxis: { range: [0, highest * 1.1] }, shapes: [limitLine(100, "rating")] });
  } else {
    const flow = { name: "Scheduled", values: curves.flow_max, colour: COLOURS.blue };
    await timeline.addCurves("loading-chart", curves.step, [flow], { unit: "kVA", decimals: 1, yaxis: { rangemode: "tozero" } });
  }
  await timeline.addCurves("loss-chart", curves.step, [
    { name: "Market", values: curves.loss_kw, colour: "#9cc3ea", width: 4 },
    { name: "AC", values: curves.ac_loss_kw, colour: COLOURS.ink, width: 1 },
    { name: "Actual", values: ifDifferent(curves.ac_loss_kw, curves.actual_loss_kw, 0.005), colour: COLOURS.orange, width: 1 },
  ], { unit: "kW", decimals: 3, yaxis: { rangemode: "tozero" } });
  const error = curves.loss_kw.map((loss, row) => loss - curves.ac_loss_kw[row]);
  await timeline.addCurves("gap-chart", curves.step, [
    { name: "Relaxation gap", values: curves.relaxation_gap_kw, colour: COLOURS.purple },
    { name: "Market's loss less AC loss", values: error, colour: COLOURS.grey, width: 1 },
  ], { unit: "kW", decimals: 3, yaxis: { autorangeoptions: { include: [-0.01, 0.1] } } }); // rounding noise must look flat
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

function drawSavings({ savings: { counts, edges }, currency }) {
  if (!byId("savings-chart")) return null;
  const trace = {
    type: "bar", y: counts, x: counts.map((_, i) => (edges[i] + edges[i + 1]) / 2), marker: { color: COLOURS.green },
    hovertext: counts.map((count, i) => `${format(count, 0)} saved ${format(edges[i], 2)} to ${format(edges[i + 1], 2)} ${plain(currency)}`),
    hoverinfo: "text",
  };
  const xaxis = { title: `Saving over the run${currency && `, ${plain(currency)}`}` };
  return plot("savings-chart", [trace], { bargap: 0.06, xaxis, yaxis: { title: "Prosumers", fixedrange: true } });
}

start(async (data) => {
  const { curves, snapshots, feeder } = data;
  const timeline = new Timeline(data.timeline);
  timeline.shades = shadeDays(data.days);
  timeline.wireMenu(byId("window"));
  const sayIfThinned = () => (byId("thinned").hidden = timeline.visible(curves.step).length <= MOST_BARS);
  timeline.listeners.push(sayIfThinned);
  sayIfThinned();

  // The page opens where its first sentences point: at the widest spread, and its furthest bus.
  const feederView = new FeederView(data, timeline);
  fillSelect(byId("bus"), feeder.buses);
  await feederView.open(extent(snapshots.spread).highAt, (bus) => {
    byId("bus").value = bus;
    byId("bus").dispatchEvent(new Event("change"));
  });
  const energy = feederView.now("dlmp_energy");
  byId("bus").value = extent(feederView.now("dlmp").map((dlmp, bus) => Math.abs(dlmp - energy[bus]))).highAt;
  timeline.listeners.push(([from, to]) => {
    const inPeriod = (step) => timeline.edges[step] >= from && timeline.edges[step] < to;
    const first = snapshots.step.findIndex(inPeriod);
    if (first >= 0 && !inPeriod(snapshots.step[feederView.slider.value])) feederView.show(first);
  });

  await drawEnds(data, timeline);
  await drawHeat(data, timeline, feederView);
  for (const draw of [drawParts, drawPower, drawGrid, drawRounds, drawSavings]) await draw(data, timeline);
});
