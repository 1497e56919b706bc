// A table whose name starts with "tab-sortable" gets a menu in place of its first column, and headings that sort it.
// Without scripts it shows all its rows.
addEventListener("DOMContentLoaded", () => {
  const text = (row, column) => row.cells[column].textContent.trim();

  // The first number in a cell, such as 1000 in "over 1,000", or else its text.
  function valueOf(cell) {
    const number = cell.match(/^(?:over )?(\d[\d,.]*)/);
    return number ? Number(number[1].replaceAll(",", "")) : cell;
  }

  function compare(a, b, direction) {
    if (a === "" || b === "") return Number(a === "") - Number(b === ""); // empty cells come last either way
    if (typeof a === "number" && typeof b === "number") return direction * (a - b);
    return direction * String(a).localeCompare(String(b));
  }

  function makeSortable(table) {
    const body = table.tBodies[0];
    const rows = [...body.rows];
    const headings = [...table.tHead.rows[0].cells];
    const menu = document.createElement("select");
    for (const group of new Set(rows.map((row) => text(row, 0)))) menu.add(new Option(group));
    let order = () => 0;
    const show = () => body.replaceChildren(...rows.filter((row) => text(row, 0) === menu.value).sort(order));

    headings.forEach((heading, column) => {
      const button = Object.assign(document.createElement("button"), { textContent: heading.textContent.trim() });
      heading.replaceChildren(button);
      button.addEventListener("click", () => {
        const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
        headings.forEach((other) => other.removeAttribute("aria-sort"));
        heading.setAttribute("aria-sort", direction === 1 ? "ascending" : "descending");
        order = (a, b) => compare(valueOf(text(a, column)), valueOf(text(b, column)), direction);
        show();
      });
    });

    const label = Object.assign(document.createElement("label"), { className: "pf-menu" });
    label.append(headings[0].textContent, menu);
    menu.addEventListener("change", show);
    (table.closest(".pst-scrollable-table-container") || table).before(label);
    table.classList.add("pf-sortable");
    show();
  }

  document.querySelectorAll("table[id^='tab-sortable']").forEach(makeSortable);
});
