// Sorting and filtering for every table.

const WORDS = new Intl.Collator("en", { numeric: true });

function wireTables() {
  for (const button of document.querySelectorAll("th button")) {
    button.addEventListener("click", () => sortBy(button.parentElement));
    // A table's headings are one tab stop, and the arrow keys move along them.
    button.tabIndex = button.parentElement.cellIndex ? -1 : 0;
    button.addEventListener("keydown", ({ key }) => {
      const side = { ArrowLeft: "previousElementSibling", ArrowRight: "nextElementSibling" }[key];
      button.parentElement[side]?.firstElementChild?.focus();
    });
  }
  for (const input of document.querySelectorAll("[data-filters]")) {
    input.addEventListener("input", () => filterBy(input));
    // After going back, the browser fills the field in again and sends no event.
    addEventListener("pageshow", () => setTimeout(() => filterBy(input)));
  }
}

function filterBy(input) {
  const tidy = (text) => text.toLowerCase().replace(/\s+/g, " ").trim();
  const [wanted, rows] = [tidy(input.value), [...byId(input.dataset.filters).tBodies[0].rows]];
  for (const row of rows) row.hidden = ![...row.cells].some((cell) => tidy(cell.textContent).includes(wanted));
  const found = rows.filter((row) => !row.hidden).length;
  const message = found ? `${found} of ${rows.length} rows.` : `No row has “${input.value.trim()}”.`;
  byId(`${input.dataset.filters}-found`).textContent = wanted ? message : "";
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const figure = (cell) => parseFloat(cell.dataset.order ?? cell.textContent.replaceAll(",", "")) || 0;
  const compare = (a, b) =>
    a.matches(".n, [data-order]") ? figure(a) - figure(b) : WORDS.compare(a.textContent, b.textContent);
  const cellOf = (row) => row.cells[heading.cellIndex];
  body.append(...[...body.rows].sort((a, b) => sign * compare(cellOf(a), cellOf(b))));
}
