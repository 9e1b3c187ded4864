// The charts of a comparison of methods.

start(async ({ methods, charts, curves, timeline: clock }) => {
  if (!methods.length) return;
  const drawAll = () => Promise.all(charts.map((chart) => drawBars(chart, methods, chosen("scale") === "change" && methods.length > 1)));
  onChoice("scale", drawAll);
  await drawAll();
  const timeline = new Timeline(clock);
  timeline.wireMenu(byId("window"));
  for (const quantity of ["import", "loss"]) {
    const lines = methods.map((name, i) => ({ name, values: curves[`${quantity} ${i}`], colour: colourOf(i), width: i ? 1.2 : 3 }));
    await timeline.addCurves(`${quantity}-chart`, curves.step, lines, { unit: "kW", decimals: 1 });
  }
});
