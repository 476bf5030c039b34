const DAY_S = 86400;
const LOST_SHOWN_S = 600;
const PLAYING_MS = 90000;
const SPAN = 5; // numbers for each span of a track: see replay() in operations.py

// Where a vehicle is at a time, and what it is doing.
function locate(track, time, idle) {
  let [x, y] = track;
  let end = 0;
  for (let i = 2; i < track.length; i += SPAN) {
    const [pause, seconds, activity, toX, toY] = track.slice(i, i + SPAN);
    const start = end + pause;
    end = start + seconds;
    if (time < start) break;
    if (time < end) {
      const done = (time - start) / seconds;
      return { x: x + (toX - x) * done, y: y + (toY - y) * done, activity };
    }
    [x, y] = [toX, toY];
  }
  return { x, y, activity: idle };
}

function shape(stage, name, attributes) {
  const element = document.createElementNS(stage.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  return element;
}

function drawFrame(stage, data, replay, time) {
  const vehicles = replay.tracks.map((track, index) => {
    const { x, y, activity } = locate(track, time, data.colours.length - 1);
    // A small offset of its own keeps a vehicle from hiding others at the same node.
    const [cx, cy] = [x + 9 * Math.cos(2.4 * index), y + 9 * Math.sin(2.4 * index)].map(Math.round);
    const fill = data.colours[activity];
    return shape(stage, "circle", { cx, cy, r: 17, fill, stroke: "#fff", "stroke-width": 3 });
  });
  const d = replay.lost
    .filter(([made]) => made <= time && time < made + LOST_SHOWN_S)
    .map(([, x, y]) => `M${x - 16} ${y - 16}l32 32m0-32l-32 32`)
    .join("");
  const crosses = shape(stage, "path", { d, stroke: data.lost_colour, "stroke-width": 8 });
  stage.replaceChildren(...vehicles, crosses);
}

function clockText(data, time) {
  const clock = data.start_s + time;
  const hours = new Date(clock * 1000).toISOString().slice(11, 16);
  return data.horizon_s > DAY_S ? `day ${1 + Math.floor(clock / DAY_S)}, ${hours}` : hours;
}

function setUpPlaying(button, slider, draw) {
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
}

function setUpOperations(root) {
  const find = (selector) => root.querySelector(selector);
  const data = JSON.parse(find("script").textContent);
  const [choice, slider] = [find("select"), find("input")];
  const map = slider.closest("figure").querySelector("svg");
  const stage = shape(map, "g", { class: "stage", transform: `scale(${data.scale})` });
  const clock = shape(map, "text", { x: 8, y: 18, "font-size": 12 });
  map.append(stage, clock);
  const draw = () => {
    drawFrame(stage, data, data.replays[choice.value], slider.valueAsNumber);
    const time = clockText(data, slider.valueAsNumber);
    find("output").textContent = clock.textContent = time;
    slider.setAttribute("aria-valuetext", time);
  };
  choice.addEventListener("change", () => {
    for (const part of root.querySelectorAll("[data-policy]")) {
      part.hidden = part.dataset.policy !== choice.value;
    }
    draw();
  });
  slider.addEventListener("input", draw);
  setUpPlaying(find(".play"), slider, draw);
  draw();
}

document.querySelectorAll(".operations").forEach(setUpOperations);
