// The movie of one run, and its point's sample trajectories.

const UNSEEN = 65535, NO_HEADING = 255, SOURCE = "#D55E00", SECONDS = 20, SIDE = 1200;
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

// A period of 0 stands for a side that does not wrap.
const wholePeriods = (v, period) => (period ? period * Math.floor(v / period) : 0);

// The shifts along one axis that bring something within `reach` of `v` into the space.
function shifts(v, period, reach) {
  if (!period) return [0];
  const all = [-period, 0, period].map((step) => step - wholePeriods(v, period));
  return all.filter((shift) => Math.abs(v + shift - period / 2) <= period / 2 + reach);
}

// A path cut where it crosses an edge. Each piece runs on to the first point beyond the edge.
function pieces(path, period) {
  const found = [];
  let last;
  path.forEach((point, i) => {
    const shift = point.map((v, k) => wholePeriods(v, period[k]));
    const moved = (p, by) => [p[0] - by[0], p[1] - by[1]];
    if (last) found.at(-1).push(moved(point, last));
    if (!last || shift.some((v, k) => v !== last[k])) found.push(path.slice(Math.max(0, i - 1), i + 1).map((p) => moved(p, shift)));
    last = shift;
  });
  return found;
}

// The ranges of x and y that hold the space, and these ranges along a side that does not wrap.
function bounds(space, ranges) {
  return ranges.map((ends, k) => {
    const all = space.period[k] ? [0, space.period[k]] : [...ends, ...space.corners.map((corner) => corner[k])];
    return [Math.min(...all), Math.max(...all)];
  });
}

// The source's x and y in each frame.
const sourceOf = (run) => run.source?.map((it) => Array.from(decode(it))) ?? [[], []];

// Returns the function that draws a frame.
function movie(run) {
  const { time, types, x, y } = unpackTracks(run.movie), { period, corners, pattern } = run.space;
  const source = sourceOf(run), headings = run.headings ? decode(run.headings, Uint8Array) : [];
  const ranges = bounds(run.space, [run.movie.x, run.movie.y].map(({ low, high }, k) => [low, high, ...source[k].filter(isFinite)]));
  const box = { x: { low: ranges[0][0], high: ranges[0][1] }, y: { low: ranges[1][0], high: ranges[1][1] } };
  const contacts = run.contacts ? decode(run.contacts, Uint8Array) : [];
  const margin = 1.3 * (run.radius ?? Math.max(box.x.high - box.x.low, box.y.high - box.y.low, 1) / 40);
  const [wide, tall] = [box.x, box.y].map(({ low, high }) => high - low + 2 * margin);
  const zoom = Math.min(SIDE / wide, (0.75 * SIDE) / tall, run.radius ? 110 / run.radius : Infinity);
  [canvas.width, canvas.height] = [SIDE, Math.ceil(tall * zoom) + 70];
  const left = (v) => SIDE / 2 + (v - (box.x.low + box.x.high) / 2) * zoom, top = (v) => (box.y.high + margin - v) * zoom;
  const radius = run.radius ? Math.max(run.radius * zoom, 1) : 8, bar = roundStep(120 / zoom);
  const pen = canvas.getContext("2d");
  scrub.max = time.length - 1;
  const rectangle = ([x0, y0], [x1, y1]) => [left(x0), top(y1), (x1 - x0) * zoom, (y1 - y0) * zoom];
  const beyond = period[1] ? 0 : margin;
  const edges = rectangle([box.x.low, box.y.low - beyond], [box.x.high, box.y.high + beyond]);
  const picture = new Image();
  picture.onload = () => drawFrame(+scrub.value);
  if (pattern) picture.src = pattern;

  return (now) => {
    pen.clearRect(0, 0, canvas.width, canvas.height);
    if (picture.naturalWidth) pen.drawImage(picture, ...rectangle(...corners));
    pen.save();
    if (period[0]) {
      pen.beginPath();
      pen.rect(...edges);
      pen.clip();
      if (!period[1]) {
        pen.beginPath();
        for (const side of [0, period[0]]) {
          pen.moveTo(left(side), edges[1]);
          pen.lineTo(left(side), edges[1] + edges[3]);
        }
      }
      Object.assign(pen, { strokeStyle: "#999", lineWidth: 5 }).setLineDash([14, 10]);
      pen.stroke();
      pen.setLineDash([]);
    }
    types.forEach((type, cell) => {
      if (isNaN(x[cell][now])) return;
      pen.strokeStyle = pen.fillStyle = colourOf(type);
      pen.lineWidth = 2;
      if (types.length <= 500) {
        const tail = range(Math.min(now, 30) + 1).map((back) => [x[cell][now - back], y[cell][now - back]]);
        for (const piece of pieces(tail.filter(([a]) => !isNaN(a)), period)) {
          pen.beginPath();
          for (const [a, b] of piece) pen.lineTo(left(a), top(b));
          pen.stroke();
        }
      }
      const arrows = new Path2D(), heading = headings[cell * time.length + now] ?? NO_HEADING;
      const ahead = (turn, share) => [Math.cos, Math.sin].map((f) => share * radius * f(turn - (2 * Math.PI * heading) / NO_HEADING));
      pen.beginPath();
      for (const dx of shifts(x[cell][now], period[0], radius / zoom)) {
        for (const dy of shifts(y[cell][now], period[1], radius / zoom)) {
          const [a, b] = [left(x[cell][now] + dx), top(y[cell][now] + dy)];
          pen.moveTo(a + radius, b);
          pen.arc(a, b, radius, 0, 2 * Math.PI);
          for (const [u, v] of heading === NO_HEADING ? [] : [[0, 0], ahead(0.35, 0.6), ahead(-0.35, 0.6)]) {
            arrows.moveTo(a + u, b + v);
            arrows.lineTo(a + ahead(0, 0.85)[0], b + ahead(0, 0.85)[1]);
          }
        }
      }
      pen.globalAlpha = run.radius ? 0.4 : 0.9;
      pen.fill();
      pen.globalAlpha = 1;
      const bit = cell * time.length + now, touching = (contacts[bit >> 3] << (bit & 7)) & 128;
      if (touching) pen.strokeStyle = "black";
      pen.lineWidth = Math.min(touching ? 6 : 2, radius / 4);
      pen.stroke();
      Object.assign(pen, { strokeStyle: "#222", lineWidth: Math.min(4, radius / 8) }).stroke(arrows);
    });
    Object.assign(pen, { fillStyle: SOURCE, font: "56px sans-serif", textAlign: "center", textBaseline: "middle" });
    pen.fillText("★", left(source[0][now]), top(source[1][now]));
    pen.restore();
    pen.fillStyle = "#333";
    pen.font = "32px system-ui, sans-serif";
    pen.fillRect(30, canvas.height - 34, bar * zoom, 6);
    pen.fillText(`${number(bar)} µm`, 44 + bar * zoom, canvas.height - 22);
    clock.textContent = `${number(time[now], 6)} min`;
  };
}

function trajectories(parent, run, centred, keys) {
  const { time, types, x, y } = unpackTracks(run.paths);
  const paths = range(types.length).map((cell) => {
    const seen = range(time.length).filter((i) => !isNaN(x[cell][i]));
    const [x0, y0] = centred ? [x[cell][seen[0]], y[cell][seen[0]]] : [0, 0];
    return seen.map((i) => (run.lane ? [time[i], x[cell][i] - x0] : [x[cell][i] - x0, y[cell][i] - y0]));
  });
  const space = centred ? { period: [0, 0], corners: [] } : run.spaceOverTime ?? run.space;
  const [xs, ys] = sourceOf(run), moves = (v, i) => isFinite(v) && (v !== xs[i - 1] || ys[i] !== ys[i - 1]);
  const sources = centred || run.lane ? [] : xs.flatMap((v, i) => (moves(v, i) ? [[v, ys[i]]] : []));
  let [across, up] = bounds(space, [0, 1].map((k) => extent([...paths.flat(), ...sources].map((point) => point[k]))));
  const inside = [across, up];
  if (!run.lane) {
    const aspect = (WIDTH - 78) / (HEIGHT - 52), half = Math.max((across[1] - across[0]) / aspect, up[1] - up[0]) / 2;
    const around = ([low, high], reach) => [(low + high) / 2 - reach, (low + high) / 2 + reach];
    [across, up] = [around(across, half * aspect), around(up, half)];
  }
  const title = `${paths.length} trajectories${centred ? ", each from its start" : ""}`;
  const meaning = `${centred ? "How far and which way cells go" : "Where cells go"}; a dot marks each track's end.`;
  const chart = frame(panel(parent, { title, meaning }, { keys, at: run.pathsName }),
                      { title: run.lane ? "time (min)" : "x (µm)", values: across },
                      { title: run.lane ? "x (µm)" : "y (µm)", values: up });
  const rectangle = ([x0, y0], [x1, y1]) => (
    { x: chart.x.at(x0), y: chart.y.at(y1), width: chart.x.at(x1) - chart.x.at(x0), height: chart.y.at(y0) - chart.y.at(y1) });
  if (space.pattern) add(chart.svg, "image", { href: space.pattern, preserveAspectRatio: "none", ...rectangle(...space.corners) });
  let layer = chart.svg;
  if (space.period.some(Boolean)) {
    const edges = rectangle(...[0, 1].map((end) => inside.map((ends) => ends[end])));
    add(add(chart.svg, "clipPath", { id: "edges" }), "rect", edges);
    const { x: left, y: top, width, height } = edges;
    const d = `M${left} ${top}h${width}m0 ${height}h${-width}` + (space.period[0] ? `v${-height}m${width} 0v${height}` : "");
    add(chart.svg, "path", { d, fill: "none", stroke: "#999", "stroke-dasharray": "4 3" });
    layer = add(chart.svg, "g", { "clip-path": "url(#edges)" });
  }
  paths.forEach((path, cell) => {
    const cut = pieces(path, space.period).map((piece) => piece.map(([a, b]) => [chart.x.at(a), chart.y.at(b)]));
    const [cx, cy] = cut.at(-1).at(-1);
    add(layer, "path", { d: cut.map(outline).join(""), fill: "none", stroke: colourOf(types[cell]), "stroke-width": 0.7, opacity: 0.6 });
    add(chart.svg, "circle", { cx, cy, r: 2.2, fill: colourOf(types[cell]) });
  });
  for (const [a, b] of sources) add(chart.svg, "text", { x: chart.x.at(a), y: chart.y.at(b) + 5, class: "source", fill: SOURCE, "font-size": 16, "text-anchor": "middle" }, "★");
}

function pause() {
  timer = clearInterval(timer);
  play.textContent = "Play";
}

function showRun(run) {
  pause();
  drawFrame = movie(run);
  drawFrame((scrub.value = 0));
  const [key, charts] = ["#runs > .legend", "#paths"].map(emptied), last = DATA.colours.length - 1;
  const types = run.typeNames.map((name, type) => ({ name: type < last ? name : `${name} and any further types`, colour: colourOf(type), width: 10 }));
  legend(key, types);
  if (run.contacts) legend(key, [{ name: "dark rim: in contact", colour: "black" }]);
  add(key, "small", {}, run.radius ? "Discs are to scale." : "Dots mark the centres; the cells' size is not known.");
  if (run.headings) add(key, "small", {}, "An arrow is a cell's heading.");
  if (run.source) add(key, "small", {}, "The star is the source.");
  if (run.space.pattern) add(key, "small", {}, "Grey is adhesive.");
  if (run.space.period[0]) add(key, "small", {}, "Opposite dashed edges are joined.");
  document.getElementById("paths-of").textContent = `Of ${run.pathsName}. The movie's menu chooses others.`;
  for (const centred of [true, false]) trajectories(charts, run, centred, types.length > 1 ? types : []);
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
if (DATA.runs.length) {
  // The first of those in which cells meet, and which have most cells.
  const merit = DATA.runs.map((run) => run.cells + 1e6 * run.hasContact), opening = merit.indexOf(Math.max(...merit));
  menu(document.getElementById("choice"), "Run", DATA.runs.map((run) => run.name), opening, (i) => showRun(DATA.runs[i]));
  showRun(DATA.runs[opening]);
} else {
  add(emptied("#runs"), "p", { class: "quiet" }, "None of these runs has kept its tracks, so there is no movie.");
}
