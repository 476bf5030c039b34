// Plays the data of replay.py.
const DAY_S = 86400;
const PLAYING_MS = 90000;
const STEPS_A_CROSS = 2;
const KEY_STEPS = {
  ArrowRight: 1,
  ArrowUp: 1,
  ArrowLeft: -1,
  ArrowDown: -1,
  PageUp: 12,
  PageDown: -12,
};

async function unpacked({ names, data }) {
  const stream = new Blob([bytesOf(atob(data))])
    .stream()
    .pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const rows = bytes.length / names.length / 4;
  const column = (at) =>
    new Int32Array(rows).map((_, n) => {
      const i = at + n;
      return (
        bytes[i] |
        (bytes[i + rows] << 8) |
        (bytes[i + 2 * rows] << 16) |
        (bytes[i + 3 * rows] << 24)
      );
    });
  return Object.fromEntries(names.map((name, n) => [name, column(4 * rows * n)]));
}

function runningSums(values) {
  let total = 0;
  return new Float64Array(values).map((value) => (total += value));
}

// The first index from `low` until `high` whose time is still to come.
function firstAfter(times, time, low = 0, high = times.length) {
  while (low < high) {
    const middle = (low + high) >> 1;
    if (times[middle] <= time) low = middle + 1;
    else high = middle;
  }
  return low;
}

async function loadReplay(data, policy) {
  const parts = [data.points, policy.vehicles, policy.spans, policy.lost, policy.counters];
  const [points, vehicles, spans, lost, counters] = await Promise.all(parts.map(unpacked));
  vehicles.first = [0, ...runningSums(vehicles.spans)];
  spans.end_s = new Int32Array(spans.node.length);
  vehicles.node.forEach((_, vehicle) => {
    for (let n = vehicles.first[vehicle], time = 0; n < vehicles.first[vehicle + 1]; n++) {
      spans.end_s[n] = time += spans.idle_s[n] + spans.seconds[n];
    }
  });
  lost.time_s = runningSums(lost.after_s);
  for (const name in counters) counters[name] = runningSums(counters[name]);
  return { points, vehicles, spans, lost, counters };
}

// For each activity, a stroke of almost no length at each vehicle on duty. Idling is the last.
function dotsAt({ points, vehicles, spans }, time, spread) {
  const dots = COLOURS.activities.map(() => []);
  vehicles.node.forEach((home, vehicle) => {
    if (time < vehicles.from_s[vehicle] || time >= vehicles.until_s[vehicle]) return;
    const [first, end] = [vehicles.first[vehicle], vehicles.first[vehicle + 1]];
    const n = firstAfter(spans.end_s, time, first, end);
    const from = n > first ? spans.node[n - 1] : home;
    const done = n < end ? 1 - (spans.end_s[n] - time) / spans.seconds[n] : -1;
    const to = done < 0 ? from : spans.node[n];
    const along = (axis, offset) =>
      Math.round(axis[from] + (axis[to] - axis[from]) * done + spread * offset);
    // A small offset of its own keeps a vehicle from hiding others at the same node.
    const dot = `M${along(points.x, Math.cos(2.4 * vehicle))} ${along(points.y, Math.sin(2.4 * vehicle))}l.1 0`;
    dots.at(done < 0 ? -1 : spans.activity[n]).push(dot);
  });
  return dots;
}

function crossesAt({ points, lost }, from, until) {
  const nodes = new Set(
    lost.node.subarray(firstAfter(lost.time_s, from), firstAfter(lost.time_s, until)),
  );
  return [...nodes]
    .map((n) => `M${points.x[n] - 16} ${points.y[n] - 16}l32 32m0-32l-32 32`)
    .join("");
}

function clockText(data, time) {
  const clock = data.start_s + time;
  const hours = new Date(clock * 1000).toISOString().slice(11, data.step_s < 60 ? 19 : 16);
  return data.horizon_s > DAY_S || time >= DAY_S
    ? `day ${1 + Math.floor(clock / DAY_S)}, ${hours}`
    : hours;
}

// The vehicles lie in a picture of their own, over the map.
function setUpStage(figure, data) {
  const overlay = figure.querySelector(".plot svg").cloneNode();
  for (const name of ["id", "role", "aria-label"]) overlay.removeAttribute(name);
  overlay.classList.add("overlay");
  figure.querySelector(".plot svg").after(overlay);
  const stage = shape(overlay, "g", { class: "stage", transform: `scale(${data.scale})` });
  const [{ fleet, every }] = data.policies;
  const size = Math.max(8, Math.min(30, 400 / Math.sqrt(fleet / every)));
  // Small dots are square and have no rim, which is faster to paint.
  const isSmall = size < 15;
  const dotted = (colour, width) =>
    path(stage, "", `${stroke(colour, width)}; stroke-linecap: ${isSmall ? "square" : "round"}`);
  const rims = dotted(COLOURS.paper, size + 6);
  const layers = COLOURS.activities.map(([name, colour]) => {
    const layer = dotted(colour, size);
    layer.dataset.activity = name;
    return layer;
  });
  const crosses = path(stage, "", stroke(COLOURS.lost, 8));
  crosses.classList.add("lost");
  const clock = text(overlay, 8, 18, "");
  return (replay, time) => {
    const dots = dotsAt(replay, time, 0.3 * size);
    layers.forEach((layer, n) => layer.setAttribute("d", dots[n].join("")));
    if (!isSmall) rims.setAttribute("d", dots.flat().join(""));
    crosses.setAttribute("d", crossesAt(replay, time - STEPS_A_CROSS * data.step_s, time));
    figure.querySelector("output").textContent = clock.textContent = clockText(data, time);
    const counts = dots.map(
      (some, n) => some.length && `${number(some.length)} ${COLOURS.activities[n][0]}`,
    );
    const fleetText = `${number(sum(dots.map((some) => some.length)))} on duty: ${counts.filter(Boolean).join(", ")}`;
    figure.querySelector(".on-duty").textContent = fleetText;
    const moment = firstAfter(replay.counters.after_s, time) - 1;
    for (const counter of figure.querySelectorAll("[data-counter]")) {
      const value = replay.counters[counter.dataset.counter][moment] ?? 0;
      counter.textContent =
        counter.dataset.counter === "reward" ? dollars(value / 100) : number(value);
    }
  };
}

function setUpControls(button, slider, step_s, draw) {
  let frame = null;
  const pause = () => {
    cancelAnimationFrame(frame);
    frame = null;
    button.textContent = "Play";
  };
  const play = () => {
    const [from, began] = [slider.valueAsNumber % slider.max, performance.now()];
    const step = () => {
      slider.value = from + ((performance.now() - began) / PLAYING_MS) * slider.max;
      draw();
      if (slider.value === slider.max) pause();
      else frame = requestAnimationFrame(step);
    };
    button.textContent = "Pause";
    step();
  };
  button.addEventListener("click", () => (frame === null ? play() : pause()));
  slider.addEventListener("input", pause);
  slider.addEventListener("input", draw);
  slider.addEventListener("keydown", (event) => {
    const steps = KEY_STEPS[event.key];
    if (!steps || event.altKey || event.metaKey) return;
    event.preventDefault();
    slider.value = ((steps > 0 ? Math.floor : Math.ceil)(slider.value / step_s) + steps) * step_s;
    slider.dispatchEvent(new Event("input"));
  });
  addEventListener("pagehide", pause);
}

function setUpOperations(root) {
  const data = dataOf(root);
  const [choice, slider] = [root.querySelector("select"), root.querySelector("input")];
  const figure = slider.closest("figure");
  const drawFrame = setUpStage(figure, data);
  const loaded = [];
  const draw = () => {
    const replay = loaded[choice.value];
    figure.setAttribute("aria-busy", !replay);
    slider.setAttribute("aria-valuetext", clockText(data, slider.valueAsNumber));
    if (replay) drawFrame(replay, slider.valueAsNumber);
  };
  const choose = async () => {
    const chosen = choice.value;
    for (const part of root.querySelectorAll("[data-policy]"))
      part.hidden = part.dataset.policy !== chosen;
    draw();
    loaded[chosen] ??= await loadReplay(data, data.policies[chosen]);
    draw();
  };
  choice.addEventListener("change", choose);
  // This comes after loading, and again after Back, when a browser may have set the controls.
  addEventListener("pageshow", choose);
  setUpControls(root.querySelector(".play"), slider, data.step_s, draw);
}

document.querySelectorAll(".operations").forEach(setUpOperations);
