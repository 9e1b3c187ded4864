// A run's feeder-wide curves: prices, power and the state of the grid.

const MOST_LIMITS = 3;
const DEVICE_COLOURS = ["grey", "purple", "yellow", "red", "blue", "green", "orange", "pink", "sky"].map((name) => COLOURS[name]);

// The difference from the schedule is worth a curve only if forecast errors made one.
function ifDifferent(scheduled, actual, tolerance) {
  const differs = (value, row) => Math.abs(value - scheduled[row]) > tolerance || isNaN(value) !== isNaN(scheduled[row]);
  return actual.some(differs) ? actual : [];
}

function drawEnds({ curves, feeder, priceUnit }, timeline) {
  const band = { colour: COLOURS.grey, width: 0, showlegend: false };
  const ends = feeder.ends.map((bus, place) => ({
    name: `Bus ${feeder.buses[bus]}`, values: curves[`dlmp_end_${place}`], colour: SERIES[place], width: 1.2,
  }));
  return timeline.addCurves("ends-chart", curves.step, [
    { name: "Substation", values: curves.energy_price, colour: COLOURS.ink, width: 1.3 },
    ...ends,
    { name: "Cleared again, dearest", values: curves.deviation_max, colour: COLOURS.red, mode: "markers", marker: { size: 4 } },
    { name: "Cleared again, cheapest", values: curves.deviation_min, colour: COLOURS.pink, mode: "markers", marker: { size: 3 } },
    { name: "Dearest bus", values: curves.dlmp_max, ...band, fill: "tonexty" },
    { name: "Cheapest bus", values: curves.dlmp_min, ...band },
  ], { unit: priceUnit, decimals: 2 });
}

async function drawPower({ curves, priceUnit, deviceTotals }, timeline) {
  const kw = { unit: "kW", decimals: 1 };
  await timeline.addCurves("wholesale-chart", curves.step, [
    { name: "Wholesale", values: curves.price, colour: COLOURS.ink },
    { name: "With the import fee", values: ifDifferent(curves.price, curves.energy_price, 0.1), colour: COLOURS.orange },
  ], { unit: priceUnit, decimals: 2 });
  const demand = curves.passive_kw.map((passive, row) => passive + curves.load_kw[row] - curves.load_change_kw[row]);
  await timeline.addCurves("import-chart", curves.step, [
    { name: "Scheduled", values: curves.import_kw, colour: COLOURS.blue, fill: "tozeroy" },
    { name: "Actual", values: ifDifferent(curves.ac_import_kw, curves.actual_import_kw, 0.05), colour: COLOURS.orange, width: 1 },
    { name: "Curtailed", values: curves.curtailed_kw.some(Boolean) ? curves.curtailed_kw : [], colour: COLOURS.red, width: 1 },
    { name: "Demand alone", values: demand, colour: COLOURS.grey, dash: "dot" },
  ], kw);
  const devices = deviceTotals.map(({ key, name, place, isPart }) => ({
    name, values: curves[key], colour: DEVICE_COLOURS[place % DEVICE_COLOURS.length], ...(isPart ? { dash: "dot" } : { fill: "tozeroy" }),
  }));
  await timeline.addCurves("devices-chart", curves.step, devices, kw);
  if (byId("temperature-chart")) {
    await timeline.addCurves("temperature-chart", curves.step, [
      { name: "Warmest house", values: curves.indoor_max_c, colour: COLOURS.red },
      { name: "Coolest house", values: curves.indoor_min_c, colour: COLOURS.orange },
      { name: "Outdoors", values: curves.outdoor_c, colour: COLOURS.blue },
    ], { unit: "°C", decimals: 1 });
  }
  const reactive = { name: "Inverters", values: curves.traded_kvar, colour: COLOURS.purple, fill: "tozeroy" };
  await timeline.addCurves("reactive-chart", curves.step, [reactive], { unit: "kvar", decimals: 1 });
}

async function drawGrid({ curves, feeder }, timeline) {
  if (!byId("voltage-chart")) return;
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
      {
        name: "Cleared again", values: curves.actual_loading_max.map((value, row) => (curves.recleared[row] ? value : NaN)),
        colour: COLOURS.red, mode: "markers", marker: { size: 4 },
      },
    ], { unit: "%", decimals: 1, yaxis: { range: [0, highest * 1.1] }, shapes: [limitLine(100, "rating")] });
  } else {
    const flow = { name: "Scheduled", values: curves.flow_max, colour: COLOURS.blue };
    await timeline.addCurves("loading-chart", curves.step, [flow], { unit: "kVA", decimals: 1, yaxis: { rangemode: "tozero" } });
  }
  await timeline.addCurves("loss-chart", curves.step, [
    { name: "AC", values: curves.ac_loss_kw, colour: COLOURS.ink, width: 1 },
    { name: "Market", values: curves.loss_kw, colour: "#9cc3ea", width: 3.5 },
    { name: "Actual", values: ifDifferent(curves.ac_loss_kw, curves.actual_loss_kw, 0.005), colour: COLOURS.orange, width: 1 },
  ], { unit: "kW", decimals: 3, yaxis: { rangemode: "tozero" } });
  const error = curves.loss_kw.map((loss, row) => loss - curves.ac_loss_kw[row]);
  const gaps = extent([-0.01, 0.1, ...error, ...curves.relaxation_gap_kw]); // rounding noise must look flat
  await timeline.addCurves("gap-chart", curves.step, [
    { name: "Relaxation gap", values: curves.relaxation_gap_kw, colour: COLOURS.purple },
    { name: "Market's loss less AC loss", values: error, colour: COLOURS.grey, width: 1 },
  ], { unit: "kW", decimals: 3, yaxis: { range: [1.1 * gaps.low, 1.1 * gaps.high] } });
}
