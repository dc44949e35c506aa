// Heat maps, with a contour at a level of the reader's choice.

const VIRIDIS = [[68, 1, 84], [70, 50, 127], [54, 92, 141], [39, 127, 142], [31, 161, 135],
                 [74, 194, 109], [159, 218, 58], [253, 231, 37]];

function shade(share) {
  const place = Math.min(Math.max(share, 0), 0.9999) * (VIRIDIS.length - 1), i = Math.floor(place);
  return `rgb(${VIRIDIS[i].map((c, k) => Math.round(c + (VIRIDIS[i + 1][k] - c) * (place - i)))})`;
}

// A side of a grid of tiles, whose values rise. A tile ends halfway to its neighbour, and values of 0 or more have none below 0.
function side(axis) {
  if (axis.labels) return { ...axis, centres: range(axis.labels.length), edges: range(axis.labels.length + 1).map((i) => i - 0.5) };
  const v = axis.log ? axis.values.map(Math.log10) : axis.values;
  const padded = [2 * v[0] - v[1], ...v, 2 * v.at(-1) - v.at(-2)];
  const edges = padded.slice(1).map((value, i) => (value + padded[i]) / 2).map((edge) => (axis.log ? 10 ** edge : edge));
  if (axis.values[0] >= 0) edges[0] = Math.max(edges[0], 0);
  return { ...axis, centres: axis.values, edges, values: edges, margin: 0, ticks: v.length <= 8 ? axis.values : undefined };
}

// Each cell is {value: [estimate, low, high], name}, and the cells are over (column, row).
// A band is a boundary: {isAcross, at: [[estimate, low, high], ...]}, for each row or else each column.
function heatMap(figure, columns, rows, cells, floor, band) {
  [columns, rows] = [columns, rows].map(side);
  const { svg, box, x, y } = frame(figure, columns, rows, 58);
  const paint = colourBar(svg, box, cells.flat()), numeric = !columns.labels && !rows.labels;
  const [xs, ys] = [columns.edges.map(x.at), rows.edges.map(y.at)];
  const least = (edges) => Math.min(...edges.slice(1).map((edge, i) => Math.abs(edge - edges[i])));
  const roomy = least(xs) >= 34 && least(ys) >= 30;
  cells.forEach((column, i) => column.forEach((cell, j) => {
    const tile = { x: xs[i], y: ys[j + 1], width: xs[i + 1] - xs[i], height: ys[j] - ys[j + 1] };
    const { fill, ink } = paint(cell), [value] = cell.value;
    add(add(svg, "rect", { ...tile, fill, class: "tile", "shape-rendering": "crispEdges" }), "title", {}, tip(cell));
    const write = (dy, size, text) => add(svg, "text", { x: tile.x + tile.width / 2, y: tile.y + tile.height / 2 + dy,
      "text-anchor": "middle", "font-size": size, fill: ink, "pointer-events": "none" }, text);
    if (roomy && isFinite(value)) {
      const [middle, ends] = rounded(cell.value);
      write(0, 12, middle + (value < floor ? " †" : ""));
      if (ends && tile.width >= 4.6 * ends.length) write(12, 9, ends);
    } else if (value < floor) {
      write(3, Math.min(11, tile.height), "†");
    }
  }));
  if (band) {
    const point = (k, value) => (band.isAcross ? [x.at(value), y.at(rows.centres[k])] : [x.at(columns.centres[k]), y.at(value)]);
    const layer = add(svg, "g", { class: "boundary", stroke: CROSSING, "pointer-events": "none" });
    band.at.forEach(([middle, low, high], k) => {
      if (!isFinite(middle)) return;
      const [cx, cy] = point(k, middle), next = band.at[k + 1];
      add(layer, "path", { d: outline([point(k, low), point(k, high)]), "stroke-width": 1.5 });
      add(layer, "circle", { cx, cy, r: 2.5, fill: CROSSING });
      if (!numeric || !isFinite(next?.[0])) return;
      add(layer, "path", { d: outline([point(k, low), point(k + 1, next[1]), point(k + 1, next[2]), point(k, high)]), fill: CROSSING, opacity: 0.3, stroke: "none" });
      add(layer, "path", { d: outline([[cx, cy], point(k + 1, next[0])]), "stroke-width": 1.5 });
    });
    add(svg, "text", { x: 0, y: HEIGHT - 4, "font-size": 9, fill: CROSSING }, `boundary at ${BOUNDARY.level}`);
  }
  if (!numeric) return;
  const points = cells.map((column, i) => column.map((cell, j) => [x.at(columns.centres[i]), y.at(rows.centres[j]), cell.value[0]]));
  if (!roomy && cells.flat().length <= 200) {
    const marked = points.flat().filter((point) => isFinite(point[2]) && !(point[2] < floor));
    for (const [cx, cy] of marked) add(svg, "circle", { cx, cy, r: 1.3, fill: "white", stroke: "#333", "stroke-width": 0.5, "pointer-events": "none" });
  }
  const layer = add(svg, "g", { class: "contour", "pointer-events": "none" });
  const label = add(figure.querySelector(".below"), "label", { class: "quiet" }, "Contour at ");
  const input = add(label, "input", { type: "number", step: "any", "aria-label": "Contour at" });
  label.parentNode.prepend(label);
  input.addEventListener("input", () => {
    layer.replaceChildren();
    if (input.value === "") return;
    const d = contour(points, +input.value).map(outline).join("");
    for (const [stroke, width] of [["white", 3.5], ["black", 1.5]]) {
      add(layer, "path", { d, stroke, "stroke-width": width, "stroke-linecap": "round", fill: "none" });
    }
    add(layer, "text", { x: WIDTH, y: HEIGHT - 4, "text-anchor": "end", "font-size": 9 }, `${d ? "line" : "no contour"} at ${+input.value}`);
  });
}

// Each cell also has its own x and y, as sampled points do.
function dotMap(figure, xAxis, yAxis, cells, floor) {
  const { svg, box, x, y } = frame(figure, xAxis, yAxis, 58), paint = colourBar(svg, box, cells);
  for (const cell of cells) {
    const { fill } = paint(cell), style = cell.value[0] < floor ? { fill: "white", stroke: fill } : { fill };
    const dot = add(svg, "circle", { cx: x.at(cell.x), cy: y.at(cell.y), r: cells.length > 500 ? 2 : 3.5, class: "tile", ...style });
    add(dot, "title", {}, tip(cell));
  }
}

const tip = (cell) => `${cell.name}: ${withInterval(cell.value)}`;

// Draws the bar, and returns the function that gives a cell its colour and that of text on it.
function colourBar(svg, box, cells) {
  const [low, high] = extent(cells.map((cell) => cell.value[0])), share = (value) => (value - low) / (high - low);
  const height = (box.bottom - box.top) / 40, left = box.right + 7, step = roundStep((high - low) / 5);
  for (const i of range(40)) {
    add(svg, "rect", { x: left, y: box.bottom - (i + 1) * height, width: 9, height: height + 0.5, fill: shade(i / 39) });
  }
  for (let k = Math.ceil(low / step); k * step <= high; k++) {
    add(svg, "text", { x: left + 13, y: box.bottom - share(k * step) * 40 * height + 4 }, number(k * step, 7));
  }
  return ({ value: [value] }) => ({ fill: isFinite(value) ? shade(share(value)) : "#e4e4e4", ink: share(value) > 0.6 ? "black" : "white" });
}

// Marching squares over a grid of [x, y, value]. Squares with a missing corner are left out.
function contour(points, level) {
  return points.slice(1).flatMap((right, i) => right.slice(1).flatMap((_, j) => {
    const corners = [points[i][j], right[j], right[j + 1], points[i][j + 1]];
    if (!corners.every((corner) => isFinite(corner[2]))) return [];
    const crossings = corners.flatMap((a, k) => {
      const b = corners[(k + 1) % 4], share = (level - a[2]) / (b[2] - a[2]);
      return a[2] < level === b[2] < level ? [] : [[0, 1].map((n) => a[n] + share * (b[n] - a[n]))];
    });
    if (crossings.length < 4) return crossings.length ? [crossings] : [];
    // At a saddle, the corners on the centre's side of the level stay joined.
    const centre = corners.reduce((sum, corner) => sum + corner[2] / 4, 0), [p, q, r, s] = crossings;
    return centre < level === corners[0][2] < level ? [[p, q], [r, s]] : [[s, p], [q, r]];
  }));
}
