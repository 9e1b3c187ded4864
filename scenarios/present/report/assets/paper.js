// The paper's two result figures.

function drawByBus(id, row, { extremes, feeder, priceUnit }, timeline) {
  const count = feeder.buses.length;
  const trace = {
    name: timeline.label(extremes.step[row]), mode: count > 150 ? "lines" : "lines+markers",
    x: feeder.buses.map(plain), y: [...extremes.dlmp.subarray(row * count, (row + 1) * count)],
    line: { color: SERIES[row], width: 1 }, marker: { size: 5 },
    hovertemplate: `Bus %{x}: %{y:,.2f} ${plain(priceUnit)}<extra></extra>`,
  };
  const xaxis = { title: "Bus", type: "category", nticks: 12 };
  return plot(id, [trace], { showlegend: true, xaxis, yaxis: { title: plain(priceUnit) } });
}

start(async (data) => {
  if (!data.timeline) return;
  const timeline = new Timeline(data.timeline);
  timeline.wireMenu(byId("window"));
  await drawPower(data, timeline);
  await drawEnds(data, timeline);
  await drawByBus("cheapest-chart", 0, data, timeline);
  await drawByBus("dearest-chart", 1, data, timeline);
});
