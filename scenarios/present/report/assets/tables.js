// Sorting and filtering for every table.

function wireTables() {
  for (const button of document.querySelectorAll("th button")) {
    button.addEventListener("click", () => sortBy(button.parentElement));
  }
  for (const input of document.querySelectorAll("[data-filters]")) {
    input.addEventListener("input", () => {
      for (const row of byId(input.dataset.filters).tBodies[0].rows) {
        row.hidden = ![...row.cells].some((cell) => cell.textContent.toLowerCase().includes(input.value.toLowerCase()));
      }
    });
  }
}

function sortBy(heading) {
  const body = heading.closest("table").tBodies[0];
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const words = new Intl.Collator("en", { numeric: true });
  const figure = (cell) => parseFloat(cell.dataset.order ?? cell.textContent.replaceAll(",", "")) || 0;
  const compare = (a, b) =>
    a.matches(".n, [data-order]") ? figure(a) - figure(b) : words.compare(a.textContent, b.textContent);
  const cellOf = (row) => row.cells[heading.cellIndex];
  body.append(...[...body.rows].sort((a, b) => sign * compare(cellOf(a), cellOf(b))));
}
