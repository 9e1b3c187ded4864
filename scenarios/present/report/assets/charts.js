// The look that all charts share.

const COLOURS = {
  ink: "#1b2430", grey: "#8a94a1", blue: "#1f6fc0", orange: "#e07b1a", green: "#1d9a6c",
  purple: "#8e5bc4", sky: "#45b0dc", yellow: "#dfa900", red: "#c9352b", pink: "#d1679b",
  brown: "#8a5a2b", teal: "#0b6b73", olive: "#8a9a1b",
};
const SERIES = ["blue", "orange", "green", "purple", "sky", "pink", "yellow", "grey", "brown", "ink", "red", "teal", "olive"]
  .map((name) => COLOURS[name]);
const colourOf = (place) => SERIES[place % SERIES.length];
const AXIS = { gridcolor: "#edf0f3", zerolinecolor: "#c5ccd5", linecolor: "#c5ccd5", automargin: true, ticklabelstandoff: 3 };
// On a touch screen a drag must scroll the page, so zooming is left to a button.
const TOUCH = matchMedia("(pointer: coarse)").matches;
const isNarrow = () => innerWidth < 620;

// Plotly reads tags and entities in every label, so users' text goes through here first.
const plain = (text) =>
  String(text).replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll("%{", "&#37;{");

const shortened = (text, most = 14) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
const widthOf = (labels) => 7 * Math.max(...labels.map((label) => label.length), 1) + 6; // pixels, roughly

// Every chart is drawn here, and so gets its keys, and its menu for saving.
async function plot(id, traces, { xaxis = {}, yaxis = {}, legend = {}, ...layout } = {}) {
  const axis = ({ title, ...rest }) => ({ ...AXIS, title: { text: title, standoff: 8 }, ...rest });
  const chart = byId(id);
  const isNew = !chart.data;
  await Plotly.react(
    chart,
    traces,
    {
      font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#48535f" },
      margin: { l: isNarrow() ? 48 : 64, r: 22, t: 28, b: 24 },
      legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal", maxheight: 0.4, ...legend },
      hoverlabel: { bgcolor: "#fff", bordercolor: "#c5ccd5", font: { color: COLOURS.ink }, namelength: -1 },
      dragmode: (!TOUCH || Boolean(chart.zooms)) && "zoom",
      xaxis: axis(xaxis),
      yaxis: axis({ separatethousands: true, exponentformat: "none", ...yaxis }),
      ...layout,
      ...Object.fromEntries(Object.entries(layout).filter(([key]) => /^[xy]axis\d/.test(key)).map(([key, own]) => [key, axis(own)])),
    },
    { responsive: true, displayModeBar: false, showTips: false, doubleClick: "autosize" },
  );
  if (isNew) for (const equip of [wireKeys, addTools]) equip(chart);
}

// Brings what a click has changed into view, and lights it up.
function reveal(element) {
  const whole = element.closest("figure") ?? element;
  whole.scrollIntoView({ block: "nearest" });
  whole.animate({ boxShadow: [`0 0 0 3px ${COLOURS.blue}`, "none"] }, 900);
}

function limitLine(value, text) {
  return {
    type: "line", xref: "paper", x0: 0, x1: 1, y0: value, y1: value,
    line: { color: COLOURS.red, width: 1.2, dash: "dash" },
    label: { text, textposition: "start", yanchor: "bottom", font: { color: COLOURS.red, size: 11 } },
  };
}

function retitle(id, title) {
  byId(id).closest("figure").querySelector("h3").textContent = byId(id).ariaLabel = title;
}

function onChoice(name, listener) {
  for (const input of document.getElementsByName(name)) input.addEventListener("change", listener);
}

const chosen = (name) => document.querySelector(`input[name="${name}"]:checked`).value;

function fillSelect(select, labels) {
  labels.forEach((label, index) => select.add(new Option(label, index)));
}

// Lets the browser paint and answer between two charts.
const breathe = () => new Promise((resume) => setTimeout(resume));
