// Any two policies side by side, from Comparison.as_data in comparison.py.
// Each function draws a figure, and returns its numbers as the rows of a table.
const MAX_RADIUS = 13;

const lostIn = (policy, period) => sum(policy.lost.map((periods) => periods[period]));
const periodsOf = (data) => data.times.slice(1).map((_, period) => period);
const periodText = (data, period) => `${data.times[period]} to ${data.times[period + 1]}`;

// By cause and period. Where either's causes are unknown, only the totals can be compared.
function lostLess(data, a, b) {
  const unknown = data.causes.indexOf("unknown");
  const isBlind = unknown >= 0 && sum([...a.lost[unknown], ...b.lost[unknown]]) > 0;
  const gap = (c, n) =>
    isBlind ? (c === unknown ? lostIn(a, n) - lostIn(b, n) : 0) : a.lost[c][n] - b.lost[c][n];
  return data.causes.map((_, c) => periodsOf(data).map((n) => gap(c, n)));
}

function blank(svg) {
  svg.replaceChildren();
  path(svg, box(0, 0, WIDTH, 1000), `fill: ${COLOURS.paper}`);
}

// Values above zero stack upwards, and the others downwards.
function stackedBars(svg, data, byCause, frame) {
  const { x, y, left } = axes(svg, { xMax: data.edges_s.at(-1), xTicks: data.ticks, ...frame });
  text(svg, Math.min(left, WIDTH - textWidth(frame.title)), frame.top - 9, frame.title);
  const ends = periodsOf(data).map(() => [0, 0]);
  byCause.forEach((values, cause) => {
    const bars = values.map((value, period) => {
      const from = ends[period][+(value < 0)];
      ends[period][+(value < 0)] += value;
      const [start, end] = [x(data.edges_s[period]) + 1, x(data.edges_s[period + 1]) - 1];
      return value ? box(start, y(from), end, y(from + value)) : "";
    });
    path(svg, bars.join(""), `fill: ${COLOURS.causes[data.causes[cause]]}`).classList.add("bars");
  });
}

function causeKeys(svg, data) {
  const symbol = (cause) => (x, y) =>
    path(svg, box(x - 10, y - 4, x + 10, y + 4), `fill: ${COLOURS.causes[cause]}`);
  return data.causes.map((cause) => [cause, symbol(cause)]);
}

function drawLosses(svg, data, pair) {
  blank(svg);
  const most = Math.max(...pair.flatMap((one) => periodsOf(data).map((n) => lostIn(one, n))));
  const frame = { height: 160, yTicks: roundTicks(0, most), yLabel: "Requests lost" };
  pair.forEach((policy, n) => {
    const title = `${policy.name}: ${number(sum(policy.lost.flat()), 1)} lost`;
    stackedBars(svg, data, policy.lost, {
      ...frame,
      title,
      top: 26 + 216 * n,
      xLabel: n && "Local time",
    });
  });
  setHeight(svg, legend(svg, 450, causeKeys(svg, data)));
  const rows = pair.flatMap((policy) =>
    periodsOf(data).map((n) => [
      policy.csv,
      ...data.times.slice(n, n + 2),
      ...policy.lost.map((v) => v[n]),
    ]),
  );
  return [["policy", "from", "until", ...data.causes], ...rows];
}

function drawLossGap(svg, data, [a, b]) {
  blank(svg);
  const [gaps, periods] = [lostLess(data, a, b), periodsOf(data)];
  const end = (side) => side(...periods.map((n) => sum(gaps.map((values) => side(values[n], 0)))));
  text(svg, WIDTH - 22, 243, `↓ ${b.name} loses more`, "end");
  stackedBars(svg, data, gaps, {
    title: `↑ ${a.name} loses more`,
    top: 26,
    height: 160,
    xLabel: "Local time",
    yTicks: roundTicks(end(Math.min), end(Math.max)),
    yLabel: "Difference in requests lost",
  });
  setHeight(svg, legend(svg, 252, causeKeys(svg, data)));
  const rows = periods.map((n) => [
    a.csv,
    b.csv,
    ...data.times.slice(n, n + 2),
    ...gaps.map((v) => v[n]),
  ]);
  return [["policy", "less", "from", "until", ...data.causes], ...rows];
}

function drawWaits(svg, data, pair) {
  blank(svg);
  const ticks = roundTicks(0, Math.max(10, ...pair.flatMap((policy) => policy.waits_s)), 6);
  const { x, y } = axes(svg, {
    top: 26,
    height: 160,
    xMax: ticks.at(-1),
    xTicks: ticks.map((tick) => [tick, number(tick)]),
    xLabel: "Wait from request to pickup (s)",
    yTicks: roundTicks(0, 100),
    yLabel: "Riders picked up (%)",
  });
  const keys = pair.map(({ name, waits_s }, n) => {
    const style = `${stroke(COLOURS.pair[n], 1.8)}${n ? "; stroke-dasharray: 6, 2" : ""}`;
    const points = waits_s.map((wait, percent) => [x(wait), y(percent)]);
    if (points.length) path(svg, polyline(points), style).classList.add("curve");
    const label = `${name}: ${points.length ? `median ${number(waits_s[50])} s` : "nobody served"}`;
    return [
      label,
      (atX, atY) =>
        path(
          svg,
          polyline([
            [atX - 10, atY],
            [atX + 10, atY],
          ]),
          style,
        ),
    ];
  });
  setHeight(svg, legend(svg, 234, keys));
  const rows = pair.flatMap((policy) => policy.waits_s.map((wait, n) => [policy.csv, n, wait]));
  return [["policy", "percentile", "wait_s"], ...rows];
}

// The places, from the widest gap in requests served to the narrowest.
function placeGaps(data, [a, b]) {
  return data.places
    .map((place, n) => ({
      ...place,
      served: [a.served[n], b.served[n]],
      gap: a.served[n] - b.served[n],
    }))
    .sort((one, other) => Math.abs(other.gap) - Math.abs(one.gap));
}

function placeText({ name, requests, served }, pair) {
  const rates = pair.map(
    (policy, n) => `${policy.name} serves ${number((100 * served[n]) / requests, 1)}%`,
  );
  return requests
    ? `${name}: ${number(requests, 1)} requests an episode\n${rates.join("\n")}`
    : `${name}: no requests`;
}

function setUpGapMap(svg) {
  const top = svg.viewBox.baseVal.height;
  const layer = shape(svg, "g");
  const setTips = setUpPlaces(svg.closest(".plot"));
  // The second policy's circles are paler, which keeps the two apart in black and white.
  const styles = COLOURS.pair.map(
    (colour, n) =>
      `fill: ${colour}; fill-opacity: ${n ? 0.3 : 0.75}; stroke: ${colour}; stroke-width: 0.8`,
  );
  return (_, data, pair) => {
    const places = placeGaps(data, pair);
    const largest = Math.abs(places[0].gap) || 1;
    const dot = (x, y, gap) =>
      path(
        layer,
        circle(x, y, MAX_RADIUS * Math.sqrt(Math.abs(gap) / largest)),
        styles[+(gap < 0)],
      );
    layer.replaceChildren();
    path(layer, box(0, top - 1, WIDTH, top + 100), `fill: ${COLOURS.paper}`);
    for (const { x, y, gap } of places) if (gap) dot(x, y, gap).classList.add("gap");
    const sample = +(largest / 4).toPrecision(1);
    const keys = pair.map((policy, n) => [
      `${policy.name} serves ${number(sample, 4)} more`,
      (x, y) => dot(x, y, n ? -sample : sample),
    ]);
    setHeight(svg, legend(layer, top, keys));
    setTips(places.map((place) => [place.x, place.y, placeText(place, pair)]));
    const rows = pair.flatMap((policy, n) =>
      places.map((one) => [policy.csv, one.csv, one.requests, one.served[n]]),
    );
    return [["policy", "place", "requests", "served"], ...rows];
  };
}

function verdict(data, [a, b]) {
  if (a === b) return "Choose two different policies.";
  const more = (value, less = "fewer") =>
    `${number(Math.abs(value), 1)} ${value < 0 ? less : "more"}`;
  const list = (parts) => new Intl.ListFormat("en-GB").format(parts);
  const money = (value) => `${dollars(Math.abs(value))} ${value < 0 ? "less" : "more"}`;
  const [gaps, costs] = [lostLess(data, a, b), a.fares - a.reward - (b.fares - b.reward)];
  const total = sum(gaps.flat());
  const sentences = [`${a.name} earns ${money(a.reward - b.reward)} than ${b.name} in an episode`];
  for (const { name, failed } of [a, b].filter((policy) => policy.failed))
    sentences.push(
      `${name} failed in ${failed} of these episodes, so it took no request from then on`,
    );
  if (Math.abs(costs) >= 0.5)
    sentences.push(
      `It takes ${money(a.fares - b.fares)} in fares, and pays ${money(costs)} in costs`,
    );
  const causes = data.causes
    .map((cause, n) => [cause, sum(gaps[n])])
    .filter(([, gap]) => Math.abs(gap) > 0.01);
  const parts = list(causes.map(([cause, gap]) => `${more(gap)} ${cause === "unknown" ? "for unknown causes" : cause}`));
  if (Math.abs(total) < 0.01)
    return [...sentences, `It loses as many requests${parts && `: ${parts}`}.`].join(". ");
  const byPeriod = periodsOf(data).map((n) => Math.sign(total) * (lostIn(a, n) - lostIn(b, n)));
  const places = placeGaps(data, [a, b])
    .filter(({ gap }) => gap * total < 0)
    .slice(0, 3);
  sentences.push(
    `It loses ${more(total)} requests: ${parts}`,
    `The gap is widest from ${periodText(data, byPeriod.indexOf(Math.max(...byPeriod)))}`,
    `By place, it is widest in ${list(places.map(({ name, gap }) => `${name} (${number(Math.abs(gap), 1)})`))}.`,
  );
  return sentences.join(". ");
}

function setUpComparison(root) {
  const data = dataOf(root);
  const choices = [...root.querySelectorAll("select")];
  const drawers = {
    losses: drawLosses,
    "loss-gap": drawLossGap,
    "gap-map": setUpGapMap(root.querySelector("figure.gap-map svg")),
    waits: drawWaits,
  };
  const draw = () => {
    const chosen = choices.map((choice) => +choice.value);
    const pair = chosen.map((index) => data.policies[index]);
    root.querySelector(".verdict").textContent = verdict(data, pair);
    root
      .querySelectorAll("tbody tr")
      .forEach((row, n) => row.classList.toggle("chosen", chosen.includes(n)));
    for (const figure of root.querySelectorAll("figure")) {
      figure.rows = drawers[figure.className](figure.querySelector("svg"), data, pair);
    }
  };
  root.addEventListener("change", draw);
  addEventListener("pageshow", draw);
  draw();
}

document.querySelectorAll(".comparison:has(select)").forEach(setUpComparison);
