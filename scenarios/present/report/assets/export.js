// A page on paper, and a chart as a picture that explains itself.

const PICTURE_WIDTH = 1000;
const SUBTITLE_LETTERS = 155;

function addTools(chart) {
  const tools = byId("chart-tools").content.firstElementChild.cloneNode(true);
  (chart.closest("figure")?.querySelector("figcaption") ?? chart.parentElement).append(tools);
  for (const button of tools.querySelectorAll("[data-format]")) {
    button.addEventListener("click", () => {
      button.closest("details").open = false;
      tools.querySelector("summary").focus();
      savePicture(chart, button.dataset.format);
    });
  }
  const zoom = tools.querySelector("[aria-pressed]");
  zoom.hidden = !TOUCH || Boolean(chart.layout.xaxis.fixedrange);
  tools.classList.toggle("zooms", !zoom.hidden);
  zoom.addEventListener("click", () => {
    zoom.ariaPressed = chart.zooms = !chart.zooms;
    Plotly.relayout(chart, { dragmode: chart.zooms && "zoom" });
  });
}

// The heading, then what is chosen beside it, the time shown (`data-when`) and the page's facts.
async function savePicture(chart, format) {
  const figure = chart.closest("figure");
  const text = (element) => element?.textContent.replace(/\s+/g, " ").trim() ?? "";
  const title = text(figure?.querySelector("h3")) || chart.ariaLabel;
  const choices = [...(figure?.querySelectorAll("figcaption :checked") ?? [])].map((one) => text(one.closest("label:has(input)") ?? one));
  const when = [...choices, chart.dataset.when].filter((part) => part && !title.includes(part));
  const about = [when.join(" · "), [".eyebrow span", ".facts"].map((part) => text(document.querySelector(part))).filter(Boolean).join(" · ")];
  const lines = about.flatMap((line) => line.match(new RegExp(`\\S.{0,${SUBTITLE_LETTERS}}(?=\\s|$)|\\S+`, "g")) ?? []);
  const top = 56 + 17 * lines.length;
  const layout = {
    ...structuredClone(chart.layout),
    title: {
      text: `<b>${plain(title)}</b>`, font: { size: 16, color: COLOURS.ink }, x: 0.015, xanchor: "left", y: 1, yanchor: "top", pad: { t: 20 },
      subtitle: { text: lines.map(plain).join("<br>"), font: { size: 12 } },
    },
    margin: { ...chart.layout.margin, t: top, r: chart.layout.margin.r + 14 },
    legend: { ...chart.layout.legend, yref: "container", y: 0.01, yanchor: "bottom" },
  };
  const size = { width: PICTURE_WIDTH, height: Math.max(chart.clientHeight, 260) + top + 40 };
  // Without the caption, a dotted twin needs its own entry in the legend.
  const data = chart.data.filter(({ visible }) => visible !== "legendonly").map((trace) => (trace.line?.dash === "dot" ? { ...trace, showlegend: true } : trace));
  const picture = await Plotly.toImage({ data, layout }, { format, ...size, scale: format === "png" ? 2 : 1 });
  const name = `${title} ${when.join(" ")}`.toLowerCase().match(/[\p{L}\p{N}]+/gu)?.join("-").slice(0, 100);
  Object.assign(document.createElement("a"), { href: picture, download: `${name ?? "chart"}.${format}` }).click();
}

// A browser lays a page out for paper only after its scripts have run. So the class `printing` gives it
// that layout beforehand, and charts and tables are fitted to it.
function fitToPaper(isPrinting) {
  if (document.documentElement.classList.contains("printing") === isPrinting) return;
  document.documentElement.classList.toggle("printing", isPrinting);
  for (const details of document.querySelectorAll("footer details")) details.open = isPrinting;
  for (const table of document.querySelectorAll("table")) {
    table.style.zoom = "";
    const room = table.parentElement.clientWidth;
    if (isPrinting && table.offsetWidth > room) table.style.zoom = (0.97 * room) / table.offsetWidth;
  }
  for (const chart of document.querySelectorAll(".js-plotly-plot")) {
    if (chart.offsetParent) Plotly.relayout(chart, { width: isPrinting ? chart.clientWidth : null, height: isPrinting ? chart.clientHeight : null, autosize: !isPrinting });
  }
}

// Not every way of printing sends these events, and while it prints, Chromium's media go back and forth.
let isBetweenEvents = false;
addEventListener("beforeprint", () => fitToPaper((isBetweenEvents = true)));
addEventListener("afterprint", () => fitToPaper((isBetweenEvents = false)));
matchMedia("print").addEventListener("change", ({ matches }) => fitToPaper(matches || isBetweenEvents));
