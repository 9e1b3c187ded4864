// The charts of a sweep: one key along x, and a line for each combination of the others.

start(async ({ charts, along, isScale, x, lines }) => {
  const names = [...new Set(lines)];
  const fewLines = names.length <= 8;
  for (const { id, axis, decimals, values } of charts) {
    const shown = values.map((value) => +value.toFixed(decimals));
    const { low, high } = extent(shown);
    // Around a constant, Plotly would run from one below it to one above.
    const flat = low === high && { range: low ? [0.95 * low, 1.05 * low].sort((a, b) => a - b) : [0, 1] };
    const traces = names.map((name, place) => {
      const runs = range(0, lines.length).filter((run) => lines[run] === name);
      if (isScale) runs.sort((a, b) => x[a] - x[b]);
      const readOut = (run) => [`${along}=${x[run]}`, name, format(values[run], decimals)].filter(Boolean).map(plain).join("<br>");
      return {
        name: plain(name.replace(/(^|, )[\w.]+\./g, "$1")),
        mode: isScale ? "lines+markers" : "markers",
        x: runs.map((run) => (isScale ? x[run] : plain(x[run]))),
        y: runs.map((run) => shown[run]), cliponaxis: false,
        hovertext: runs.map(readOut), hoverinfo: "text",
        marker: { size: fewLines ? 8 : 5, color: SERIES[fewLines ? place : 0] },
        line: { width: fewLines ? 1.5 : 0.5 },
      };
    });
    await breathe();
    await plot(id, traces, {
      hovermode: "closest", showlegend: fewLines && names.length > 1,
      xaxis: { title: plain(along), type: isScale ? "linear" : "category" },
      yaxis: { title: plain(axis), rangemode: low < 0 ? "normal" : "nonnegative", ...flat },
    });
  }
});
