// Line charts and heat maps in SVG. Text only ever enters the page as text nodes.

const WIDTH = 360, HEIGHT = 235, DASHES = ["", "6 3", "2 3", "7 3 2 3"];
const VIRIDIS = [[68, 1, 84], [70, 50, 127], [54, 92, 141], [39, 127, 142], [31, 161, 135],
                 [74, 194, 109], [159, 218, 58], [253, 231, 37]];

const range = (n) => Array.from({ length: n }, (_, i) => i);
function number(value, digits = 4) {
  if (!isFinite(value)) return "–";
  const rounded = +value.toPrecision(digits), size = Math.abs(rounded);
  return size && (size < 1e-4 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}
const cut = (text, n) => (text.length > n ? text.slice(0, n - 1) + "…" : text);
const withInterval = ([value, low, high]) =>
  number(value) + (isFinite(low) ? ` (${number(low)} to ${number(high)})` : "");

function decode(text, Type = Float32Array) {
  return new Type(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

function add(parent, tag, attributes = {}, text = "") {
  const node = tag === "svg" || parent instanceof SVGElement
    ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return parent.appendChild(node);
}

function shade(share) {
  const place = Math.min(Math.max(share, 0), 0.9999) * (VIRIDIS.length - 1), i = Math.floor(place);
  return `rgb(${VIRIDIS[i].map((c, k) => Math.round(c + (VIRIDIS[i + 1][k] - c) * (place - i)))})`;
}

function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const v of values) if (isFinite(v)) { low = Math.min(low, v); high = Math.max(high, v); }
  if (low > high) return [0, 1];
  const flat = high - low <= 1e-6 * Math.abs(high), pad = flat ? Math.abs(high) / 20 || 1 : 0;
  return [low - pad, high + pad];
}

function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
}

// An axis is {title, values, log} or {title, labels}. Its scale maps values to pixels.
function scale(axis, from, to) {
  if (axis.labels) {
    const n = axis.labels.length, every = Math.ceil(n / 7);
    const ticks = range(n).filter((i) => i % every === 0);
    const letters = from > to ? 11 : Math.floor((to - from) / ticks.length / 5.5);
    return { at: (i) => from + ((i + 0.5) / n) * (to - from), ticks,
             label: (i) => cut(axis.labels[i], letters) };
  }
  const warp = axis.log ? Math.log10 : (v) => v;
  let [low, high] = extent(Array.from(axis.values, warp));
  [low, high] = [low - (high - low) * 0.04, high + (high - low) * 0.04];
  const decades = axis.log && high - low > 1.5;
  const [first, last] = axis.log && !decades ? [10 ** low, 10 ** high] : [low, high];
  const step = Math.max(roundStep((last - first) / 6), decades ? 1 : 0), ticks = [];
  for (let k = Math.ceil(first / step); k * step <= last; k++) ticks.push(decades ? 10 ** (k * step) : k * step);
  return { at: (v) => from + ((warp(v) - low) / (high - low)) * (to - from), ticks, label: (v) => number(v, 7) };
}

function frame(parent, title, xAxis, yAxis, right = 8) {
  const figure = add(parent, "figure");
  add(figure, "figcaption", {}, title);
  const svg = add(figure, "svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title });
  const box = { left: yAxis.title ? 66 : 52, right: WIDTH - right, top: 8, bottom: HEIGHT - 40 };
  const x = scale(xAxis, box.left, box.right), y = scale(yAxis, box.bottom, box.top);
  let strokes = `M${box.left} ${box.top}V${box.bottom}H${box.right}`;
  for (const tick of x.ticks) {
    strokes += `M${x.at(tick)} ${box.bottom}v4`;
    add(svg, "text", { x: x.at(tick), y: box.bottom + 16, "text-anchor": "middle" }, x.label(tick));
  }
  for (const tick of y.ticks) {
    strokes += `M${box.left} ${y.at(tick)}h-4`;
    add(svg, "text", { x: box.left - 7, y: y.at(tick) + 4, "text-anchor": "end" }, y.label(tick));
  }
  add(svg, "path", { d: strokes, stroke: "#777", fill: "none" });
  add(svg, "text", { x: (box.left + box.right) / 2, y: HEIGHT - 6, "text-anchor": "middle" }, cut(xAxis.title, 56));
  add(svg, "text", { transform: `translate(4 ${(box.top + box.bottom) / 2}) rotate(-90)`, "text-anchor": "middle" },
      cut(yAxis.title || "", 36));
  return { figure, svg, box, x, y };
}

// Points that are not finite break the line.
function outline(points) {
  let drawing = false;
  return points.map(([x, y]) => {
    const command = drawing ? "L" : "M";
    drawing = isFinite(x + y);
    return drawing ? `${command}${x.toFixed(1)} ${y.toFixed(1)}` : "";
  }).join("");
}

// Each series is {colour, dash, values: [[estimate, low, high], ...]}, along the x axis.
function lineChart(parent, title, axis, series, { log = false, joined = !axis.labels } = {}) {
  // A few very wide intervals must not flatten the estimates.
  const usable = (v) => isFinite(v) && (!log || v > 0);
  const [least, most] = extent(series.flatMap((s) => s.values.map((v) => v[0])).filter(usable));
  const widths = series.flatMap((s) => s.values.map((v) => v[2] - v[1])).filter(isFinite).sort((a, b) => a - b);
  const reach = Math.max(most - least, 3 * widths[widths.length >> 1] || 0);
  const shown = series.flatMap((s) => s.values.flat()).filter((v) => usable(v) && v >= least - reach && v <= most + reach);
  const { figure, svg, box, x, y } = frame(parent, title, axis, { values: shown, log });
  const inside = (v) => Math.min(Math.max(y.at(log ? Math.max(v, 1e-300) : v), box.top), box.bottom);
  series.forEach(({ colour, dash = "", values }, k) => {
    const dodge = axis.labels ? (k - (series.length - 1) / 2) * Math.min(7, 30 / series.length) : 0;
    const xs = values.map((_, i) => x.at(axis.labels ? i : axis.values[i]) + dodge);
    const many = values.length > 20;
    if (joined && many) {
      const known = range(values.length).filter((i) => isFinite(values[i][1]));
      const edge = (end) => known.map((i) => [xs[i], inside(values[i][end])]);
      add(svg, "path", { d: outline([...edge(1), ...edge(2).reverse()]), fill: colour, opacity: 0.18 });
    }
    if (joined) {
      add(svg, "path", { d: outline(values.map((v, i) => [xs[i], y.at(v[0])])), class: "line", fill: "none",
                         stroke: colour, "stroke-width": 1.5, "stroke-dasharray": dash });
      if (many && values.filter((v) => isFinite(v[0])).length > 20) return;
    }
    const bars = values.map((v, i) => (isFinite(v[1]) ? `M${xs[i]} ${inside(v[1])}V${inside(v[2])}` : ""));
    add(svg, "path", { d: bars.join(""), stroke: colour, opacity: many ? 0.2 : 1 });
    values.forEach((v, i) => {
      if (!isFinite(xs[i] + y.at(v[0]))) return;
      const dot = add(svg, "circle", { cx: xs[i], cy: y.at(v[0]), r: many ? 1.8 : 3, fill: colour });
      add(dot, "title", {}, withInterval(v));
    });
  });
  return figure;
}

// Each cell is {x, y, value: [estimate, low, high], name}: a tile, or a dot on numeric axes.
function heatMap(parent, title, xAxis, yAxis, cells) {
  const { svg, box, x, y } = frame(parent, title, xAxis, yAxis, 58);
  const [low, high] = extent(cells.map((cell) => cell.value[0]));
  for (const cell of cells) {
    const fill = isFinite(cell.value[0]) ? shade((cell.value[0] - low) / (high - low)) : "#e4e4e4";
    let mark;
    if (xAxis.labels) {
      const width = x.at(1) - x.at(0), height = y.at(0) - y.at(1);
      mark = add(svg, "rect", { x: x.at(cell.x) - width / 2, y: y.at(cell.y) - height / 2, width, height,
                                fill, class: "tile", "shape-rendering": "crispEdges" });
    } else {
      mark = add(svg, "circle", { cx: x.at(cell.x), cy: y.at(cell.y), r: cells.length > 500 ? 2 : 3.5, fill, class: "tile" });
    }
    add(mark, "title", {}, `${cell.name}: ${withInterval(cell.value)}`);
    if (xAxis.labels?.length <= 3 && yAxis.labels.length <= 5 && isFinite(cell.value[0])) {
      const [value, from, to] = cell.value, style = `fill: ${value - low > 0.6 * (high - low) ? "black" : "white"}`;
      const digits = to > from ? Math.min(7, Math.max(2, Math.ceil(Math.log10(Math.abs(value) / (to - from))) + 1)) : 3;
      const line = (dy, size, text) =>
        add(svg, "text", { x: x.at(cell.x), y: y.at(cell.y) + dy, "text-anchor": "middle", "font-size": size, style }, text);
      line(0, 12, number(value, digits));
      if (to > from) line(12, 9, `${number(from, digits)} to ${number(to, digits)}`);
    }
  }
  const height = (box.bottom - box.top) / 40, left = box.right + 7;
  for (const i of range(40)) {
    add(svg, "rect", { x: left, y: box.bottom - (i + 1) * height, width: 9, height: height + 0.5, fill: shade(i / 39) });
  }
  const step = roundStep((high - low) / 5);
  for (let k = Math.ceil(low / step); k * step <= high; k++) {
    const place = box.bottom - ((k * step - low) / (high - low)) * 40 * height;
    add(svg, "text", { x: left + 13, y: place + 4 }, number(k * step, 7));
  }
}

function legend(parent, entries) {
  for (const { name, colour, dash = "", width = 2.5 } of entries) {
    const entry = add(parent, "span");
    add(add(entry, "svg", { viewBox: "0 0 26 12" }), "path",
        { d: "M0 7H26", stroke: colour, "stroke-width": width, "stroke-dasharray": dash });
    entry.append(name);
  }
}

function menu(parent, title, options, chosen, onChange) {
  const select = add(add(parent, "label", {}, `${title} `), "select", { "aria-label": title });
  options.forEach((option, i) => add(select, "option", { value: i }, option));
  select.selectedIndex = chosen;
  select.addEventListener("change", () => onChange(select.selectedIndex));
}
