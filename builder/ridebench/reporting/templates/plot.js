// What the script draws looks like matplotlib's figures. It has only paths and texts, styled as
// theirs are, so that the dark theme and the saving of figures hold for both.
const WIDTH = 420;
const FONT_SIZE = 12;
const LINE_HEIGHT = 18;

const sum = (values) => values.reduce((total, value) => total + value, 0);
const NUMBER_FORMATS = [0, 1, 2, 3, 4].map(
  (maximumFractionDigits) =>
    new Intl.NumberFormat("en-US", { maximumFractionDigits, roundingMode: "halfEven" }),
);
const number = (value, digits = 0) => NUMBER_FORMATS[digits].format(value).replace(/^-0$/, "0");
const dollars = (value) => `$${number(value)}`.replace("$-", "-$");
const dataOf = (element) => JSON.parse(element.querySelector(":scope > script").textContent);
const glyphsOf = (string) => [...string].map((one) => FONT.glyphs[one] ?? FONT.glyphs[""]);
const textWidth = (string, size = FONT_SIZE) =>
  (size * sum(glyphsOf(string).map(([, width]) => width))) / 1000;

function shape(parent, name, attributes = {}) {
  const element = parent.appendChild(document.createElementNS(parent.namespaceURI, name));
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  return element;
}

const path = (parent, d, style) => shape(parent, "path", { d, style });
const polyline = (points) =>
  `M${points.map((xy) => xy.map((v) => v.toFixed(1)).join(" ")).join("L")}`;
const box = (x, y, toX, toY) =>
  `${polyline([
    [x, y],
    [toX, y],
    [toX, toY],
    [x, toY],
  ])}z`;
const stroke = (colour, width) => `fill: none; stroke: ${colour}; stroke-width: ${width}`;

function circle(x, y, r) {
  const k = 0.552 * r;
  const quarters = [
    [k, 0, r, r - k, r, r],
    [0, k, k - r, r, -r, r],
    [-k, 0, -r, k - r, -r, -r],
    [0, -k, r - k, -r, r, -r],
  ];
  return `M${x} ${y - r}${quarters.map((one) => `c${one.map((v) => v.toFixed(2)).join(" ")}`).join("")}z`;
}

function text(parent, x, y, string, anchor = "start") {
  const style = `font-size: ${FONT_SIZE}px; text-anchor: ${anchor}; fill: ${COLOURS.ink}`;
  const element = shape(parent, "text", { x, y, style });
  element.textContent = string;
  return element;
}

function setHeight(svg, height) {
  svg.setAttribute("viewBox", `0 0 ${WIDTH} ${height}`);
  svg.setAttribute("height", height);
}

// Round values that span the range in about so many steps.
function roundTicks(low, high, steps = 5) {
  if (high - low < 1e-9) high = low + 1;
  const power = 10 ** Math.floor(Math.log10((high - low) / steps));
  const step = [1, 2, 5, 10].map((n) => n * power).find((size) => size * steps >= high - low);
  const [first, last] = [Math.floor(low / step + 1e-9), Math.ceil(high / step - 1e-9)];
  return Array.from({ length: last - first + 1 }, (_, n) => (first + n) * step);
}

// Draws axes from `top` down, and returns the functions that place values in them.
function axes(svg, { top, height, xMax, xTicks, xLabel, yTicks, yLabel }) {
  const labels = yTicks.map((tick) => number(tick, 4));
  const [left, right] = [36 + Math.max(...labels.map((label) => textWidth(label))), WIDTH - 22];
  const bottom = top + height;
  const x = (value) => left + ((right - left) * value) / xMax;
  const y = (value) => bottom - (height * (value - yTicks[0])) / (yTicks.at(-1) - yTicks[0]);
  yTicks.forEach((tick, n) => {
    const colour = tick === 0 ? COLOURS.ink : COLOURS.grid;
    path(
      svg,
      polyline([
        [left, y(tick)],
        [right, y(tick)],
      ]),
      stroke(colour, 0.8),
    );
    text(svg, left - 7, y(tick) + 4, labels[n], "end");
  });
  for (const [value, label] of xTicks) {
    path(
      svg,
      polyline([
        [x(value), bottom],
        [x(value), bottom + 3.5],
      ]),
      stroke(COLOURS.ink, 0.8),
    );
    text(svg, x(value), bottom + 17, label, "middle");
  }
  if (xLabel) text(svg, (left + right) / 2, bottom + 37, xLabel, "middle");
  const middle = top + height / 2;
  text(svg, 17, middle, yLabel, "middle").setAttribute("transform", `rotate(-90 17 ${middle})`);
  return { x, y, left };
}

// Adds keys in rows from `top` down, and returns where they end. A key draws its own symbol.
function legend(svg, top, keys) {
  let [x, y] = [8, top + LINE_HEIGHT / 2];
  for (const [label, drawSymbol] of keys) {
    const width = 26 + textWidth(label);
    if (x > 8 && x + width > WIDTH) [x, y] = [8, y + LINE_HEIGHT];
    drawSymbol(x + 10, y);
    text(svg, x + 26, y + 4, label);
    x += width + 12;
  }
  return y + LINE_HEIGHT - 4;
}
