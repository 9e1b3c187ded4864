// One household's day: its devices, prices, charge and temperature, and its bill.

const PANEL_PX = 94;
const PANEL_GAP = 0.2;

async function drawHousehold({ households, timeline: clock, days, priceUnit }, pageTimeline) {
  if (!households) return;
  const { kept, values, billRows, bills } = households;
  const [who, when, chart] = ["household", "household-day", "household-chart"].map(byId);
  const timeline = new Timeline(clock);
  const steps = range(0, clock.clock.length - 1);
  const midnights = days.dates.map(minuteOf);
  const listed = range(0, kept.length).sort((a, b) => WORDS.compare(kept[a].name, kept[b].name));
  for (const place of listed) who.add(new Option(kept[place].name, place));
  fillSelect(when, midnights.map(dayLabel));
  [who.value, when.value] = [0, households.firstDay];
  const units = { kw: ["kW", 2], price: [priceUnit, 2], kwh: ["kWh in store", 2], c: ["°C indoors", 1] };

  const redraw = await timeline.add(chart.id, () => {
    const { name, place, curves } = kept[who.value];
    const midnight = midnights[when.value];
    timeline.period = [midnight, midnight + DAY_MINUTES];
    const today = steps.filter((step) => clock.clock[step] >= midnight && clock.clock[step] < midnight + DAY_MINUTES);
    byId("household-title").textContent = `${name}${place}, on ${dayLabel(midnight)}`;
    showBill(billRows, bills.subarray((who.value * midnights.length + Number(when.value)) * billRows.length));

    const panels = Object.keys(units).filter((panel) => curves.some((curve) => curve.panel === panel));
    const axisOf = (panel) => (panel === "kw" ? "" : panels.indexOf(panel) + 2); // the second is the clock's
    const x = today.map((step) => stamp(timeline.centre(step)));
    const traces = curves.map(({ name, panel, row, device, look }) => {
      const color = device === null ? { import: COLOURS.teal, export: COLOURS.grey, deviation: COLOURS.red, shared: COLOURS.pink }[look] ?? COLOURS.ink : colourOf(device);
      const [unit, decimals] = units[panel];
      const trace = {
        name: plain(name), x, y: today.map((step) => values[row * steps.length + step]), yaxis: `y${axisOf(panel)}`,
        legendgroup: `${device ?? name}`, showlegend: device === null || panel === "kw",
        hovertemplate: `%{y:,.${decimals}f} ${plain(unit)}`,
      };
      if (device !== null && panel === "kw") {
        const width = today.map((step) => 0.92 * (timeline.edges[step + 1] - timeline.edges[step]) * MINUTE_MS);
        return { ...trace, type: "bar", width, marker: { color, line: { width: 0 } } };
      }
      if (look === "deviation") return { ...trace, mode: "markers", marker: { color, size: 6 } };
      const dash = look === "planned" ? "dot" : "solid";
      return { ...trace, mode: "lines", line: { color, dash, width: 1.5, shape: device === null ? "hvh" : "linear" } };
    });
    const rows = panels.length + 1; // power takes two
    const layout = { barmode: "relative", hoversubplots: "axis", showlegend: true, xaxis: { fixedrange: true, anchor: `y${axisOf(panels.at(-1))}` } };
    panels.forEach((panel, at) => {
      const domain = [1 - (at + 2) / rows, at ? 1 - (at + 1 + PANEL_GAP) / rows : 1].map((edge) => Math.max(edge, 0));
      layout[`yaxis${axisOf(panel)}`] = { title: plain(units[panel][0]), domain, fixedrange: true, nticks: at ? 5 : 7, ...(panel === "kwh" && { rangemode: "tozero" }) };
    });
    chart.style.height = `${PANEL_PX * rows + 70 + (isNarrow() ? 19 * curves.length : 0)}px`;
    return { traces: [timeline.clockTrace(x, today), ...traces], layout };
  });

  const show = (name) => {
    const place = kept.findIndex((household) => household.name === name);
    byId("not-kept").hidden = place >= 0;
    byId("not-kept").querySelector("b").textContent = name;
    if (place >= 0) who.value = place;
    redraw();
    reveal(place >= 0 ? chart : byId("not-kept"));
  };
  for (const menu of [who, when]) menu.addEventListener("change", redraw);
  for (const body of document.querySelectorAll(":is(#bills, #members) tbody")) {
    body.addEventListener("click", ({ target }) => show(target.closest("tr").cells[0].textContent));
  }
  byId("savings-chart")?.on("plotly_click", ({ points: [{ data, pointIndex }] }) => data.customdata && show(data.customdata[pointIndex]));
  pageTimeline.listeners.push(([from, to]) => {
    if (from <= midnights[when.value] && midnights[when.value] < to) return;
    when.value = Math.max(midnights.findLastIndex((midnight) => midnight <= from), 0);
    redraw();
  });
}

function showBill(rows, values) {
  const cells = byId("household-bill").querySelectorAll("b");
  rows.forEach((decimals, row) => (cells[row].textContent = format(values[row], decimals)));
}
