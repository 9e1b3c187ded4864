// A bar for each of a few runs.

function drawBars({ id, axis, decimals, values }, names, isChange = false) {
  const shown = [...values].map((value) => +(isChange ? value - values[0] : value).toFixed(decimals));
  const { low, high } = extent([0, ...shown]);
  const room = 0.45 * (high - low) || 1; // for the labels beside the bars
  const places = range(0, names.length);
  const trace = {
    type: "bar", orientation: "h", y: places, x: shown, marker: { color: places.map(colourOf) },
    text: shown.map((value) => (isChange && value > 0 ? "+" : "") + format(value, decimals)),
    textposition: "outside", cliponaxis: false, constraintext: "none",
    hovertext: names.map((name, i) => `${plain(name)}: ${format(values[i], decimals)}`), hoverinfo: "text",
  };
  return plot(id, [trace], {
    margin: { l: 86, r: 10, t: 6, b: 24 },
    xaxis: {
      title: plain(axis + (isChange ? `, less ${names[0]}'s` : "")),
      range: [low < 0 ? low - room : 0, high + room], showticklabels: false, showgrid: false, fixedrange: true,
    },
    yaxis: {
      tickvals: places, ticktext: names.map((name) => plain(name.slice(0, 20))),
      autorange: "reversed", fixedrange: true, ticklabelstandoff: 6, zeroline: false, showgrid: false,
    },
  });
}

const colourOf = (place) => SERIES[place % SERIES.length];
