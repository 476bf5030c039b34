// A figure as a file of its own. Maps refer to a network drawn once, which is copied in.
function standalone(svg) {
  const copy = svg.cloneNode(true);
  for (const use of copy.querySelectorAll("use[href^='#shared-']")) {
    use.replaceWith(document.querySelector(use.getAttribute("href")).cloneNode(true));
  }
  return new XMLSerializer().serializeToString(copy);
}

for (const button of document.querySelectorAll("[data-save]")) {
  button.addEventListener("click", () => {
    const text = standalone(button.closest("figure").querySelector("svg"));
    const link = document.createElement("a");
    link.href = URL.createObjectURL(new Blob([text], { type: "image/svg+xml" }));
    link.download = button.dataset.save;
    link.click();
  });
}
