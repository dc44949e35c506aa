// Axes and line charts in SVG. Text only ever enters the page as text nodes.

const WIDTH = 360, HEIGHT = 235, DASHES = ["", "6 3", "2 3", "7 3 2 3"];

const range = (n) => Array.from({ length: n }, (_, i) => i);
function number(value, digits = 4) {
  if (!isFinite(value)) return "–";
  const rounded = +value.toPrecision(digits), size = Math.abs(rounded);
  return size && (size < 1e-4 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}
const cut = (text, n) => (text.length > n ? text.slice(0, n - 1) + "…" : text);
const withInterval = ([value, low, high]) =>
  number(value) + (isFinite(low) ? ` (${number(low)} to ${number(high)})` : "");

// A value and its interval as the tables write them: the interval's width decides the decimals.
function rounded([value, low, high]) {
  if (!(high - low > 1e-9 * Math.abs(value))) return [number(value, 3), ""];
  const sixth = (high - low) / 6, step = Math.min(Math.max(Math.abs(value) / 10 || sixth, sixth / 2), sixth);
  const decimals = Math.min(Math.max(-Math.floor(Math.log10(step)), 0), 9);
  const [middle, from, to] = [value, low, high].map((v) => (+v.toFixed(decimals)).toFixed(decimals).replace("-", "−"));
  return [middle, `${from} to ${to}`];
}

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

function extent(values) {
  let low = Infinity, high = -Infinity;
  for (const v of values) if (isFinite(v)) { low = Math.min(low, v); high = Math.max(high, v); }
  if (low > high) return [0, 1];
  if (!low && !high) return [0, 1];
  const flat = high - low <= 1e-6 * Math.abs(high), pad = flat ? Math.abs(high) / 20 : 0;
  return [low - pad, high + pad];
}

function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
}

const isCrowded = ({ labels = [] }) =>
  labels.length > 3 && labels.some((label) => label.split(" ").some((word) => word.length > 40 / labels.length));

// An axis is {title, labels}, or {title, values, log} and perhaps its own ticks and a margin.
// Its scale maps values to pixels.
function scale(axis, from, to) {
  if (axis.labels) {
    // Labels that have no room side by side are slanted.
    const n = axis.labels.length, slanted = from < to && isCrowded(axis), every = Math.ceil(n / (from > to ? 16 : 24));
    const ticks = range(n).filter((i) => i % every === 0), upright = from > to || slanted;
    const letters = upright ? 12 : Math.floor((to - from) / ticks.length / 5.5);
    return { at: (i) => from + ((i + 0.5) / n) * (to - from), ticks, slanted,
             label: (i) => (upright ? [axis.labels[i]] : wrapped(axis.labels[i], letters, 2)).map((line) => cut(line, letters)) };
  }
  const warp = axis.log ? Math.log10 : (v) => v, margin = axis.margin ?? 0.04;
  let [low, high] = extent(Array.from(axis.values, warp));
  [low, high] = [low - (high - low) * margin, high + (high - low) * margin];
  const decades = axis.log && high - low > 1.5;
  const [first, last] = axis.log && !decades ? [10 ** low, 10 ** high] : [low, high];
  const degrees = axis.title?.endsWith("(°)") && last - first > 120 && last - first < 500;
  const step = degrees ? 45 : Math.max(roundStep((last - first) / 6), decades ? 1 : 0), ticks = [];
  for (let k = Math.ceil(first / step); k * step <= last; k++) ticks.push(decades ? 10 ** (k * step) : k * step);
  const at = (v) => from + ((warp(v) - low) / (high - low)) * (to - from), label = (v) => [number(v, 7)];
  const room = (v) => (from > to ? 6 : 3.3 * label(v)[0].length + 2);
  const apart = axis.ticks?.every((v, i, all) => !i || Math.abs(at(v) - at(all[i - 1])) >= room(v) + room(all[i - 1]));
  return { at, ticks: apart ? axis.ticks : ticks, label };
}

// Text as lines of about so many letters. The last of `most` lines takes all that is left.
function wrapped(text, letters, most = Infinity) {
  const lines = [];
  for (const word of text.split(" ")) {
    const fits = lines.length && (lines.length === most || lines.at(-1).length + word.length < letters);
    lines.push(fits ? `${lines.pop()} ${word}` : word);
  }
  return lines;
}

// The axes of a panel's chart.
function frame(figure, xAxis, yAxis, right = 12) {
  const svg = figure.querySelector(".chart");
  svg.replaceChildren();
  const box = { left: yAxis.title ? (yAxis.labels ? 90 : 66) : 52, right: WIDTH - right, top: 8, bottom: HEIGHT - (isCrowded(xAxis) ? 74 : 44) };
  const x = scale(xAxis, box.left, box.right), y = scale(yAxis, box.bottom, box.top);
  let strokes = `M${box.left} ${box.top}V${box.bottom}H${box.right}`;
  for (const tick of x.ticks) {
    strokes += `M${x.at(tick)} ${box.bottom}v4`;
    const place = (i) => (x.slanted ? { transform: `translate(${x.at(tick) + 3} ${box.bottom + 11}) rotate(-50)`, "text-anchor": "end", "font-size": 10 }
      : { x: x.at(tick), y: box.bottom + 15 + 11 * i, "text-anchor": "middle" });
    x.label(tick).forEach((line, i) => add(svg, "text", place(i), line));
  }
  for (const tick of y.ticks) {
    strokes += `M${box.left} ${y.at(tick)}h-4`;
    add(svg, "text", { x: box.left - 7, y: y.at(tick) + 4, "text-anchor": "end" }, y.label(tick)[0]);
  }
  add(svg, "path", { d: strokes, stroke: "#777", fill: "none" });
  add(svg, "text", { x: (box.left + box.right) / 2, y: HEIGHT - 4, "text-anchor": "middle" }, cut(xAxis.title, 56));
  add(svg, "text", { transform: `translate(10 ${(box.top + box.bottom) / 2}) rotate(-90)`, "text-anchor": "middle" },
      cut(yAxis.title || "", 36));
  return { svg, box, x, y };
}

const CROSSING = "#e8384f";

// Points that are not finite break the line.
function outline(points) {
  let drawing = false;
  return points.map(([x, y]) => {
    const command = drawing ? "L" : "M";
    drawing = isFinite(x + y);
    return drawing ? `${command}${x.toFixed(1)} ${y.toFixed(1)}` : "";
  }).join("");
}

function blank(figure) {
  add(figure.querySelector(".chart"), "text", { class: "blank", x: WIDTH / 2, y: HEIGHT / 2, "text-anchor": "middle" }, "There is no value at the chosen point.");
}

// Each series is {colour, dash, values: [[estimate, low, high], ...]}, along the x axis.
// Values below `floor` are not resolved, and are drawn hollow.
// With `holes` the line spans missing points. A `mark` is a boundary: {level, at: [estimate, low, high]}.
function lineChart(figure, axis, series, { log = false, joined = !axis.labels, floor, mark, holes } = {}) {
  // A few very wide intervals must not flatten the estimates.
  const usable = (v) => isFinite(v) && (!log || v > 0);
  const [least, most] = extent(series.flatMap((s) => s.values.map((v) => v[0])).filter(usable));
  const widths = series.flatMap((s) => s.values.map((v) => v[2] - v[1])).filter(isFinite).sort((a, b) => a - b);
  const reach = Math.max(most - least, 3 * widths[widths.length >> 1] || 0);
  const shown = series.flatMap((s) => s.values.flat()).filter((v) => usable(v) && v >= least - reach && v <= most + reach);
  if (!shown.length) return blank(figure);
  const { svg, box, x, y } = frame(figure, axis, { values: floor ? [...shown, floor] : shown, log });
  if (floor) {
    add(svg, "path", { d: `M${box.left} ${y.at(floor)}H${box.right}`, stroke: "#777", "stroke-dasharray": "4 3" });
    add(svg, "text", { x: box.right, y: y.at(floor) + (y.at(floor) < 30 ? 12 : -4), "text-anchor": "end" }, "sample interval");
  }
  for (const [time, name] of axis.changes ?? []) {
    if (!(x.at(time) >= box.left && x.at(time) <= box.right)) continue;
    add(svg, "path", { d: `M${x.at(time)} ${box.top}V${box.bottom}`, stroke: "#666", "stroke-dasharray": "1 3" });
    add(svg, "text", { class: "change", transform: `translate(${x.at(time) + 11} ${box.top}) rotate(-90)`, "text-anchor": "end" }, cut(name, 30));
  }
  if (mark && isFinite(mark.at[0])) {
    const [middle, low, high] = mark.at.map(x.at), layer = add(svg, "g", { class: "boundary" });
    add(layer, "rect", { x: low, y: box.top, width: high - low, height: box.bottom - box.top, fill: CROSSING, opacity: 0.2 });
    add(layer, "path", { d: `M${box.left} ${y.at(mark.level)}H${middle}M${middle} ${box.top}V${box.bottom}`, stroke: CROSSING });
  }
  const inside = (v) => Math.min(Math.max(y.at(log ? Math.max(v, 1e-300) : v), box.top), box.bottom);
  series.forEach(({ colour, dash = "", values }, k) => {
    const dodge = axis.labels ? (k - (series.length - 1) / 2) * Math.min(7, 30 / series.length) : 0;
    const xs = values.map((_, i) => x.at(axis.labels ? i : axis.values[i]) + dodge);
    const many = values.length > 20;
    // An arrowhead marks an interval that goes on beyond the frame.
    const heads = values.flatMap((v, i) => [[v[2], box.top, 5], [v[1], box.bottom, -5]]
      .filter(([end, edge, way]) => isFinite(end + xs[i]) && (y.at(log ? Math.max(end, 1e-300) : end) - edge) * way < -1)
      .map(([, edge, way]) => `M${xs[i]} ${edge}l3 ${way}h-6z`));
    if (heads.length) add(svg, "path", { d: heads.join(""), fill: colour, class: "cut" });
    if (joined && many) {
      const known = range(values.length).filter((i) => isFinite(values[i][1]));
      const edge = (end) => known.map((i) => [xs[i], inside(values[i][end])]);
      add(svg, "path", { d: outline([...edge(1), ...edge(2).reverse()]), fill: colour, opacity: 0.18 });
    }
    if (joined) {
      add(svg, "path", { d: outline(values.map((v, i) => [xs[i], y.at(v[0])]).filter(([, at]) => !holes || isFinite(at))), class: "line", fill: "none",
                         stroke: colour, "stroke-width": 1.5, "stroke-dasharray": dash });
      if (many && values.filter((v) => isFinite(v[0])).length > 20) return;
    }
    const bars = values.map((v, i) => (isFinite(v[1]) ? `M${xs[i]} ${inside(v[1])}V${inside(v[2])}` : ""));
    add(svg, "path", { d: bars.join(""), stroke: colour, opacity: many ? 0.2 : 1 });
    values.forEach((v, i) => {
      if (!isFinite(xs[i] + y.at(v[0]))) return;
      const dot = add(svg, "circle", { cx: xs[i], cy: y.at(v[0]), r: many ? 1.8 : 3, fill: colour });
      if (v[0] < floor) Object.entries({ fill: "white", stroke: colour }).forEach((pair) => dot.setAttribute(...pair));
      add(dot, "title", {}, withInterval(v));
    });
  });
}

function legend(parent, entries) {
  for (const { name, ...style } of entries) {
    const entry = add(parent, "span");
    if (style.colour) swatch(add(entry, "svg", { viewBox: "0 0 26 12" }), 0, 7, style);
    entry.append(name);
  }
}

const swatch = (svg, x, y, { colour, dash = "", width = 2.5 }) =>
  add(svg, "path", { d: `M${x} ${y}h26`, stroke: colour, "stroke-width": width, "stroke-dasharray": dash });

function menu(parent, title, options, chosen, onChange) {
  const select = add(add(parent, "label", {}, `${title} `), "select", { "aria-label": title });
  options.forEach((option, i) => add(select, "option", { value: i }, option));
  select.selectedIndex = chosen;
  select.addEventListener("change", () => {
    const hadFocus = document.activeElement === select;
    onChange(select.selectedIndex);
    // The menus may have been made anew.
    if (hadFocus) [...parent.querySelectorAll("select")].find((each) => each.ariaLabel === title)?.focus();
  });
}

// What is folded is printed too.
let folded = [];
addEventListener("beforeprint", () => {
  folded = [...folded, ...document.querySelectorAll("details:not([open])")];
  for (const each of folded) each.open = true;
});
addEventListener("afterprint", () => folded.splice(0).forEach((each) => (each.open = false)));
