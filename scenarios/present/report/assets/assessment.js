// The charts of an assessment of policies.

start(async ({ policies, shown, charts, curves, timeline: clock }) => {
  if (!policies.length) return;
  await Promise.all(charts.map((chart) => drawBars(chart, policies)));
  const timeline = new Timeline(clock);
  timeline.wireMenu(byId("window"));
  const lines = policies.map((name, place) => ({
    name, values: curves[place], colour: colourOf(place), width: 1.3, visible: shown.includes(name) || "legendonly",
  }));
  await timeline.addCurves("import-chart", curves.step, lines, { unit: "kW", decimals: 1 });
});
