// The charts of a comparison of methods.

function drawBars({ id, axis, decimals, values }, methods) {
  const isChange = chosen("scale") === "change" && methods.length > 1;
  const shown = [...values].map((value) => +(isChange ? value - values[0] : value).toFixed(decimals));
  const { low, high } = extent([0, ...shown]);
  const room = 0.45 * (high - low) || 1; // for the labels beside the bars
  const trace = {
    type: "bar", orientation: "h", y: methods, x: shown, marker: { color: SERIES },
    text: shown.map((value) => (isChange && value > 0 ? "+" : "") + format(value, decimals)),
    textposition: "outside", cliponaxis: false, constraintext: "none",
    hovertext: methods.map((method, i) => `${method}: ${format(values[i], decimals)}`), hoverinfo: "text",
  };
  return plot(id, [trace], {
    margin: { l: 86, r: 10, t: 6, b: 24 },
    xaxis: {
      title: plain(axis) + (isChange ? `, less ${methods[0]}'s` : ""),
      range: [low < 0 ? low - room : 0, high + room], showticklabels: false, showgrid: false, fixedrange: true,
    },
    yaxis: { autorange: "reversed", fixedrange: true, ticklabelstandoff: 6 },
  });
}

start(async ({ methods, charts, curves, timeline: clock }) => {
  if (!methods.length) return;
  const drawAll = () => Promise.all(charts.map((chart) => drawBars(chart, methods)));
  onChoice("scale", drawAll);
  await drawAll();
  const timeline = new Timeline(clock);
  timeline.wireMenu(byId("window"));
  for (const quantity of ["import", "loss"]) {
    const lines = methods.map((name, i) => ({ name, values: curves[`${quantity} ${name}`], colour: SERIES[i], width: i ? 1.2 : 3 }));
    await timeline.addCurves(`${quantity}-chart`, curves.step, lines, { unit: "kW", decimals: 1 });
  }
});
