// Charts of the measures over the sweep, with menus to choose the axes and the point.

function unpack(cube) {
  for (const axis of cube.axes) {
    for (const key of axis.keys) {
      if (key.values) key.values = decode(key.values, Float64Array);
      key.texts = key.labels || Array.from(key.values, (value) => number(value, axis.sampled ? 3 : 6));
    }
    axis.title = axis.keys.map((key) => key.title).join(", ");
    axis.labels = range(axis.size).map((i) => axis.keys.map((key) => key.texts[i]).join(", "));
    axis.chosen = 0;
  }
  for (const measure of cube.measures) {
    measure.data = decode(measure.data);
    measure.length = measure.own ? (measure.own.values || measure.own.labels).length : 1;
  }
  // [estimate, low, high] at the chosen point, but for the [axis, index] pairs in `moved`.
  cube.at = (measure, moved, kind = 0, along = 0) => {
    const where = new Map(moved);
    const point = cube.axes.reduce((flat, axis) => flat * axis.size + (where.get(axis) ?? axis.chosen), 0);
    const start = 3 * ((point * measure.kinds.length + kind) * measure.length + along);
    return Array.from(measure.data.subarray(start, start + 3));
  };
  return cube;
}

function parts(id) {
  return ["controls", "legend", "charts"].map((name) => {
    const part = document.querySelector(`#${id} > .${name}`);
    part.replaceChildren();
    return part;
  });
}

function pointMenus(controls, cube, drawn, redraw) {
  for (const axis of cube.axes.filter((each) => !drawn.includes(each))) {
    menu(controls, axis.title, axis.labels, axis.chosen, (i) => { axis.chosen = i; redraw(); });
  }
}

// A view is something to put on a chart's axis: a sweep's axis, or one of its sampled keys.
function views(cube) {
  return cube.axes.filter((axis) => axis.size > 1).flatMap((axis) => {
    const numeric = (key) => ({ axis, title: key.title, values: key.values, log: key.scale === "log" });
    if (axis.sampled) return axis.keys.filter((key) => key.values).map(numeric);
    return axis.keys.length === 1 && axis.keys[0].values ? [numeric(axis.keys[0])] : [{ axis, ...labelled(axis) }];
  });
}

const labelled = (axis) => ({ title: axis.title, labels: axis.labels });

function showScalars(cube) {
  const all = views(cube);
  if (!all.length) return;
  let across = all.reduce((best, view) => (view.axis.size > best.axis.size ? view : best));
  let second = across.axis.sampled ? undefined : all.find((view) => view !== across);

  function drawCharts() {
    const charts = document.querySelector("#scalars > .charts"), a = across.axis, b = second?.axis;
    charts.replaceChildren();
    for (const measure of cube.measures) {
      if (!b) {
        const values = range(a.size).map((i) => cube.at(measure, [[a, i]]));
        lineChart(charts, measure.title, across, [{ colour: DATA.colours[0], values }],
                  { joined: !a.sampled && !across.labels });
      } else if (a === b) {
        heatMap(charts, measure.title, across, second, range(a.size).map((i) => (
          { x: across.values[i], y: second.values[i], value: cube.at(measure, [[a, i]]), name: a.labels[i] })));
      } else {
        const [columns, rows] = [across, second].map(ordered);
        heatMap(charts, measure.title, columns, rows, columns.order.flatMap((i, x) => rows.order.map((j, y) => (
          { x, y, value: cube.at(measure, [[a, i], [b, j]]), name: `${a.labels[i]}; ${b.labels[j]}` }))));
      }
    }
  }

  function draw() {
    const [controls] = parts("scalars"), others = all.filter((view) => view !== across);
    if (!others.includes(second)) second = undefined;
    if (others.length) {
      menu(controls, "Across", all.map((view) => view.title), all.indexOf(across), (i) => {
        if (all[i] === second) second = across;
        across = all[i];
        draw();
      });
      menu(controls, "Heat map with", ["nothing: draw curves", ...others.map((view) => view.title)],
           others.indexOf(second) + 1, (i) => { second = others[i - 1]; draw(); });
    }
    pointMenus(controls, cube, [across.axis, second?.axis], drawCharts);
    if (second) add(controls, "small", {}, "Point at a tile for its interval. Grey has no value.");
    drawCharts();
  }
  draw();
}

// A view as the side of a heat map, on which sampled values must first be put in order.
function ordered(view) {
  const order = range(view.axis.size);
  if (!view.axis.sampled) return { ...labelled(view.axis), order };
  order.sort((i, j) => view.values[i] - view.values[j]);
  return { title: view.title, labels: order.map((i) => number(view.values[i], 3)), order };
}

function showCurves(cube) {
  const swept = cube.axes.filter((axis) => axis.size > 1);
  let compared = swept[0];

  function drawCharts() {
    const charts = document.querySelector("#curves > .charts");
    charts.replaceChildren();
    for (const measure of cube.measures) {
      const series = range(compared?.size ?? 1).flatMap((i) => measure.kinds.map((name, kind) => ({
        name,
        colour: DATA.colours[compared ? i : kind],
        dash: compared ? DASHES[kind] : "",
        values: range(measure.length).map((along) => cube.at(measure, [[compared, i]], kind, along)),
      })));
      const figure = lineChart(charts, measure.title, { ...measure.own, log: measure.log }, series, { log: measure.log });
      if (measure.kinds.length > 1) {
        const kinds = series.slice(0, measure.kinds.length);
        legend(add(figure, "div", { class: "legend" }), kinds.map((s) => (compared ? { ...s, colour: "#555" } : s)));
      }
    }
  }

  function draw() {
    const [controls, key] = parts("curves");
    if (swept.length > 1) {
      menu(controls, "Compare", swept.map((axis) => axis.title), swept.indexOf(compared), (i) => { compared = swept[i]; draw(); });
    }
    pointMenus(controls, cube, [compared], drawCharts);
    if (compared) {
      add(key, "strong", {}, compared.title);
      legend(key, compared.labels.map((name, i) => ({ name, colour: DATA.colours[i] })));
    }
    drawCharts();
  }
  draw();
}

showScalars(unpack(DATA.scalars));
showCurves(unpack(DATA.curves));
