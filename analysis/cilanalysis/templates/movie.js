// The movie of one run, and its point's sample trajectories.

const UNSEEN = 65535, SECONDS = 20;
const [canvas, play, scrub, clock] = ["movie", "play", "scrub", "clock"].map((id) => document.getElementById(id));
const colourOf = (type) => DATA.colours[Math.min(type, DATA.colours.length - 1)];
let drawFrame, timer;

function unpackTracks(packed) {
  const time = decode(packed.time), types = decode(packed.types, Uint16Array);
  const [x, y] = [packed.x, packed.y].map(({ low, high, data }) => {
    const values = Float64Array.from(decode(data, Uint16Array), (v) => (v === UNSEEN ? NaN : low + (v / (UNSEEN - 1)) * (high - low)));
    return range(types.length).map((cell) => values.subarray(cell * time.length, (cell + 1) * time.length));
  });
  return { time, types, x, y };
}

// Returns the function that draws a frame.
function movie(run) {
  const { time, types, x, y } = unpackTracks(run.movie), box = run.movie;
  const contacts = run.contacts ? decode(run.contacts, Uint8Array) : [];
  const margin = 1.3 * (run.radius ?? Math.max(box.x.high - box.x.low, box.y.high - box.y.low, 1) / 40);
  const [wide, tall] = [box.x, box.y].map(({ low, high }) => high - low + 2 * margin);
  const zoom = Math.min(2000 / wide, 1000 / tall, run.radius ? 110 / run.radius : Infinity);
  [canvas.width, canvas.height] = [2000, Math.ceil(tall * zoom) + 70];
  const left = (v) => 1000 + (v - (box.x.low + box.x.high) / 2) * zoom, top = (v) => (box.y.high + margin - v) * zoom;
  const radius = run.radius ? Math.max(run.radius * zoom, 1) : 8, bar = roundStep(120 / zoom);
  const pen = canvas.getContext("2d");
  scrub.max = time.length - 1;

  return (now) => {
    pen.clearRect(0, 0, canvas.width, canvas.height);
    types.forEach((type, cell) => {
      if (isNaN(x[cell][now])) return;
      pen.strokeStyle = pen.fillStyle = colourOf(type);
      pen.lineWidth = 2;
      if (types.length <= 500) {
        pen.beginPath();
        for (let i = Math.max(0, now - 30); i <= now; i++) pen.lineTo(left(x[cell][i]), top(y[cell][i]));
        pen.stroke();
      }
      pen.beginPath();
      pen.arc(left(x[cell][now]), top(y[cell][now]), radius, 0, 2 * Math.PI);
      pen.globalAlpha = run.radius ? 0.4 : 0.9;
      pen.fill();
      pen.globalAlpha = 1;
      const touching = contacts[cell * time.length + now];
      if (touching) pen.strokeStyle = "black";
      pen.lineWidth = Math.min(touching ? 6 : 2, radius / 4);
      pen.stroke();
    });
    pen.fillStyle = "#333";
    pen.font = "26px system-ui, sans-serif";
    pen.fillRect(30, canvas.height - 34, bar * zoom, 6);
    pen.fillText(`${number(bar)} µm`, 44 + bar * zoom, canvas.height - 22);
    clock.textContent = `${number(time[now], 6)} min`;
  };
}

function trajectories(parent, run, centred) {
  const { time, types, x, y } = unpackTracks(run.paths);
  const paths = range(types.length).map((cell) => {
    const seen = range(time.length).filter((i) => !isNaN(x[cell][i]));
    const [x0, y0] = centred ? [x[cell][seen[0]], y[cell][seen[0]]] : [0, 0];
    return seen.map((i) => (run.lane ? [time[i], x[cell][i] - x0] : [x[cell][i] - x0, y[cell][i] - y0]));
  });
  let [across, up] = [0, 1].map((k) => extent(paths.flat().map((point) => point[k])));
  if (!run.lane) {
    const aspect = (WIDTH - 74) / (HEIGHT - 48), half = Math.max((across[1] - across[0]) / aspect, up[1] - up[0]) / 2;
    const around = ([low, high], reach) => [(low + high) / 2 - reach, (low + high) / 2 + reach];
    [across, up] = [around(across, half * aspect), around(up, half)];
  }
  const chart = frame(parent, `${paths.length} trajectories${centred ? ", each from its start" : ""}`,
                      { title: run.lane ? "time (min)" : "x (µm)", values: across },
                      { title: run.lane ? "x (µm)" : "y (µm)", values: up });
  paths.forEach((path, cell) => {
    const points = path.map(([a, b]) => [chart.x.at(a), chart.y.at(b)]), [cx, cy] = points.at(-1);
    add(chart.svg, "path", { d: outline(points), fill: "none", stroke: colourOf(types[cell]), "stroke-width": 0.7, opacity: 0.6 });
    add(chart.svg, "circle", { cx, cy, r: 2.2, fill: colourOf(types[cell]) });
  });
}

function pause() {
  timer = clearInterval(timer);
  play.textContent = "Play";
}

function showRun(run) {
  pause();
  drawFrame = movie(run);
  drawFrame((scrub.value = 0));
  const [key, charts] = ["legend", "charts"].map((name) => document.querySelector(`#runs > .${name}`));
  key.replaceChildren();
  charts.replaceChildren();
  const last = DATA.colours.length - 1;
  legend(key, run.typeNames.map((name, type) => ({ name: type < last ? name : `${name} and any further types`, colour: colourOf(type), width: 10 })));
  if (run.contacts) legend(key, [{ name: "dark rim: in contact", colour: "black" }]);
  add(key, "small", {}, run.radius ? "Discs are to scale." : "Dots mark the centres; the cells' size is not known.");
  for (const centred of [true, false]) trajectories(charts, run, centred);
}

play.addEventListener("click", () => {
  if (timer) return pause();
  if (scrub.value === scrub.max) scrub.value = 0;
  play.textContent = "Pause";
  timer = setInterval(() => {
    drawFrame(Math.min(++scrub.value, scrub.max));
    if (scrub.value === scrub.max) pause();
  }, Math.min(200, (1000 * SECONDS) / scrub.max));
});
scrub.addEventListener("input", () => { pause(); drawFrame(+scrub.value); });
menu(document.getElementById("choice"), "Run", DATA.runs.map((run) => run.name), 0, (i) => showRun(DATA.runs[i]));
showRun(DATA.runs[0]);
