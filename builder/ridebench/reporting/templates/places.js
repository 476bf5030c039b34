// A map names the place that is pointed at, or that the arrow keys have come to.
const REACH = 30;
const KEY_MOVES = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1 };

// Returns the function that gives the map its tips, each an x, a y and a text.
function setUpPlaces(plot) {
  const [svg, ring, label] = ["svg", ".ring", ".tip"].map((part) => plot.querySelector(part));
  let [tips, shown] = [[], -1];
  const show = (index) => {
    shown = index;
    ring.hidden = index < 0;
    label.textContent = tips[index]?.[2] ?? "";
    if (index < 0) return;
    const [x, y] = [tips[index][0] / WIDTH, tips[index][1] / svg.viewBox.baseVal.height];
    for (const part of [ring, label]) {
      part.style.setProperty("--x", `${100 * x}%`);
      part.style.setProperty("--y", `${100 * y}%`);
    }
    label.classList.toggle("above", y > 0.5);
  };
  const point = (event) => {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(
      svg.getScreenCTM().inverse(),
    );
    const distances = tips.map(([x, y]) => Math.hypot(x - at.x, y - at.y));
    const nearest = distances.indexOf(Math.min(REACH, ...distances));
    if (nearest !== shown) show(nearest);
  };
  plot.addEventListener("pointermove", point);
  plot.addEventListener("pointerdown", point);
  plot.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && show(-1));
  plot.addEventListener("focus", () => plot.matches(":focus-visible") && show(Math.max(shown, 0)));
  plot.addEventListener("blur", () => show(-1));
  plot.addEventListener("keydown", (event) => {
    const jumps = { Home: 0, End: tips.length - 1, Escape: -1 };
    const next = jumps[event.key] ?? (shown + KEY_MOVES[event.key] + tips.length) % tips.length;
    if (Number.isNaN(next) || event.altKey || event.metaKey) return;
    event.preventDefault();
    show(next);
  });
  return (given) => {
    tips = given;
    show(-1);
  };
}

for (const plot of document.querySelectorAll(".plot:has(> script)"))
  setUpPlaces(plot)(dataOf(plot));
