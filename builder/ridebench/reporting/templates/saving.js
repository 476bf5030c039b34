// A figure as a picture of its own. Maps refer to a network drawn once, which is copied in.
function standalone(figure) {
  const [copy, overlay] = [...figure.querySelectorAll("svg")].map((svg) => svg.cloneNode(true));
  copy.append(...(overlay?.children ?? []));
  for (const use of copy.querySelectorAll("use[href^='#shared-']")) {
    use.replaceWith(document.querySelector(use.getAttribute("href")).cloneNode(true));
  }
  return copy;
}

// Texts come with what keeps a spreadsheet from running them.
const csvCell = (cell) =>
  typeof cell === "string" ? `"${cell.replaceAll('"', '""')}"` : +cell.toFixed(6);
const FORMS = {
  svg: ["image/svg+xml", (figure) => new XMLSerializer().serializeToString(standalone(figure))],
  pdf: ["application/pdf", (figure) => asPdf(standalone(figure))],
  csv: [
    "text/csv",
    (figure) => figure.rows.map((row) => `${row.map(csvCell).join(",")}\n`).join(""),
  ],
};

for (const button of document.querySelectorAll("[data-save]")) {
  button.addEventListener("click", () => {
    const [type, write] = FORMS[button.dataset.save.split(".").at(-1)];
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([write(button.closest("figure"))], { type }));
    link.download = button.dataset.save;
    link.click();
  });
}
