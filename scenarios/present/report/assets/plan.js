// Stacked yearly costs, a bar for each policy.

function drawCosts({ id, names, parts }, unit) {
  const places = range(0, names.length);
  const totals = places.map((at) => Object.values(parts).reduce((sum, values) => sum + values[at], 0));
  const text = totals.map((total) => ` ${format(total, 0)}`);
  const bars = Object.entries(parts).map(([name, x], part) => ({
    type: "bar", orientation: "h", name, x, y: places, marker: { color: colourOf(part) },
    hovertext: names.map((policy, at) => `${plain(policy)}: ${name}, ${format(x[at], 0)}`), hoverinfo: "text",
    showlegend: x.some((value) => value > 0),
  }));
  const labels = { mode: "text", x: totals, y: places, text, textposition: "middle right", cliponaxis: false, hoverinfo: "skip", showlegend: false };
  byId(id).style.height = `${28 * names.length + 130}px`;
  return plot(id, [...bars, labels], {
    barmode: "stack", hovermode: "closest", showlegend: true, margin: { l: 86, r: widthOf(text), t: 28, b: 24 },
    xaxis: { title: plain(`${unit} a year`), range: [0, Math.max(...totals, 1)], fixedrange: true, separatethousands: true, exponentformat: "none" },
    yaxis: {
      tickvals: places, ticktext: names.map((name) => plain(shortened(name, 20))),
      range: [names.length - 0.5, -0.5], fixedrange: true, zeroline: false, showgrid: false,
    },
  });
}

start(({ bars, unit }) => Promise.all(bars.filter(({ names }) => names.length).map((each) => drawCosts(each, unit))));
