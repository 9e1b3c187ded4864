// A bar for each of a few runs.

const BAR_PX = 24;

function drawBars({ id, axis, decimals, values }, names, isChange = false) {
  const shown = [...values].map((value) => +(isChange ? value - values[0] : value).toFixed(decimals));
  const { low, high } = extent([0, ...shown]);
  const places = range(0, names.length);
  const text = shown.map((value) => ` ${isChange && value > 0 ? "+" : ""}${format(value, decimals)}`);
  const bars = {
    type: "bar", orientation: "h", y: places, x: shown, marker: { color: places.map(colourOf) },
    hovertext: names.map((name, i) => `${plain(name)}: ${format(values[i], decimals)}`), hoverinfo: "text",
  };
  // All labels stand on the right, where the margin has room for them at any width.
  const labels = {
    mode: "text", y: places, x: shown.map((value) => Math.max(value, 0) || 0), text, textposition: "middle right",
    cliponaxis: false, hoverinfo: "skip",
  };
  byId(id).style.height = `${Math.max(BAR_PX * names.length + 60, 150)}px`;
  return plot(id, [bars, labels], {
    showlegend: false, hovermode: "closest",
    margin: { l: 86, r: widthOf(text), t: 6, b: 24 },
    xaxis: {
      title: [axis, isChange && `less ${shortened(names[0], 20)}'s`].filter(Boolean).map(plain).join(axis.length > 12 ? ",<br>" : ", "),
      range: [low, high > low ? high : 1], showticklabels: false, showgrid: false, fixedrange: true,
    },
    yaxis: {
      tickvals: places, ticktext: names.map((name) => plain(shortened(name, 20))),
      range: [names.length - 0.5, -0.5], fixedrange: true, ticklabelstandoff: 6, zeroline: false, showgrid: false,
    },
  });
}
