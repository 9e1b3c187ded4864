// A three-phase run's prices, voltages and unbalance.

const UNBALANCE_LIMIT_PERCENT = 2;

// For each bus, the columns of the snapshots that are its phases.
function phasesOfBuses({ buses, phases }) {
  const columns = buses.map(() => []);
  phases?.bus.forEach((bus, column) => columns[bus].push(column));
  return columns;
}

async function drawPhases({ curves, snapshots, feeder, priceUnit }, timeline) {
  const { phases } = feeder;
  if (!phases) return;
  const style = (phase) => ({ name: `Phase ${phases.names[phase]}`, colour: SERIES[phase % SERIES.length], legendgroup: `${phase}` });
  const extremes = (key, high, low) => phases.names.flatMap((_, phase) => {
    const { name, ...common } = style(phase);
    const curve = ([end, word]) => ({
      ...common, name: `${name}, ${word}`, values: curves[`phase_${phase}_${key}_${end}`],
      noteOf: (row) => `at bus ${feeder.buses[curves[`phase_${phase}_${key}_${end}_bus`][row]]}`,
    });
    return [curve(high), { ...curve(low), dash: "dot", showlegend: false }];
  });
  const price = { unit: priceUnit, decimals: 2 };
  const voltage = { unit: "p.u.", decimals: 4 };
  await timeline.addCurves("phase-price-chart", curves.step, extremes("local", ["max", "dearest"], ["min", "cheapest"]), price);
  await timeline.addCurves("phase-voltage-chart", curves.step, extremes("vm", ["min", "lowest"], ["max", "highest"]), voltage);

  // The curves of one bus keep their arrays, which are refilled when another is chosen.
  const [select, columns] = [byId("phase-bus"), phasesOfBuses(feeder)];
  const blank = () => phases.names.map((_, phase) => ({ ...style(phase), values: new Float64Array(snapshots.step.length) }));
  const ofBus = { phase_dlmp: blank(), phase_vm_pu: blank() };
  const refill = () => {
    for (const [id, what] of [["bus-price-chart", "Prices"], ["bus-voltage-chart", "Voltages"]]) {
      retitle(id, `${what} by phase at bus ${feeder.buses[select.value]}`);
    }
    for (const [key, lines] of Object.entries(ofBus)) {
      for (const { values } of lines) values.fill(NaN);
      for (const column of columns[select.value]) {
        lines[phases.phase[column]].values.set(snapshots.step.map((_, row) => snapshots[key][row * phases.bus.length + column]));
      }
    }
  };
  fillSelect(select, feeder.buses);
  select.value = byId("bus").value;
  refill();
  const redraws = [
    await timeline.addCurves("bus-price-chart", snapshots.step, ofBus.phase_dlmp, price),
    await timeline.addCurves("bus-voltage-chart", snapshots.step, ofBus.phase_vm_pu, voltage),
  ];
  const show = (bus) => {
    select.value = bus;
    refill();
    for (const redraw of redraws) redraw();
  };
  for (const menu of [select, byId("bus")]) menu.addEventListener("change", () => show(menu.value));

  const actual = ifDifferent(curves.unbalance_max, curves.actual_unbalance_max, 0.005);
  const highest = extent([UNBALANCE_LIMIT_PERCENT, ...curves.unbalance_max, ...actual]).high;
  await timeline.addCurves("unbalance-chart", curves.step, [
    { name: "Scheduled", values: curves.unbalance_max, colour: COLOURS.blue },
    { name: "Actual", values: actual, colour: COLOURS.orange, width: 1 },
  ], { unit: "%", decimals: 2, yaxis: { range: [0, 1.2 * highest] }, shapes: [limitLine(UNBALANCE_LIMIT_PERCENT, "2 %")] });
}
