// Charts of the measures over the sweep, with menus to choose the axes and the point.

function unpack(cube) {
  for (const axis of cube.axes) {
    for (const key of axis.keys) {
      if (key.values) key.values = decode(key.values, Float64Array);
      key.texts = key.labels || Array.from(key.values, (value) => number(value, axis.sampled ? 3 : 6));
    }
    axis.title = axis.keys.map((key) => key.title).join(", ");
    axis.labels = range(axis.size).map((i) => axis.keys.map((key) => key.texts[i]).join(", "));
  }
  for (const measure of cube.measures) {
    measure.floor ??= undefined; // null would compare as 0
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

const BOUNDARY = DATA.boundary && { ...DATA.boundary, data: decode(DATA.boundary.data, Float64Array) };

// The boundary as [estimate, low, high], as for `cube.at`.
function crossing(cube, moved) {
  const where = new Map(moved), others = cube.axes.filter((axis) => axis.name !== BOUNDARY.along);
  const start = 3 * others.reduce((flat, axis) => flat * axis.size + (where.get(axis) ?? axis.chosen), 0);
  return Array.from(BOUNDARY.data.subarray(start, start + 3));
}

function emptied(selector) {
  const part = document.querySelector(selector);
  part?.replaceChildren();
  return part;
}

const chosenPoint = (cube, drawn) => cube.axes.filter((axis) => !drawn.includes(axis))
  .map((axis) => `${axis.title} = ${axis.labels[axis.chosen]}`).join("; ");

function pointMenus(controls, cube, drawn, redraw) {
  for (const axis of cube.axes.filter((each) => !drawn.includes(each))) {
    menu(controls, axis.title, axis.labels, axis.chosen, (i) => { axis.chosen = i; redraw(); });
  }
}

// A view is something to put on a chart's axis: a sweep's axis, or one of its sampled keys.
function views(cube) {
  return cube.axes.filter((axis) => axis.size > 1).flatMap((axis) => {
    const numeric = (key) => ({ axis, key: key.name, title: key.title, values: key.values, log: key.scale === "log" });
    if (axis.sampled) return axis.keys.filter((key) => key.values).map(numeric);
    return axis.keys.length === 1 && axis.keys[0].values?.every(isFinite) ? [numeric(axis.keys[0])] : [{ axis, ...labelled(axis) }];
  });
}

const labelled = (axis) => ({ key: axis.keys[0].name, title: axis.title, labels: axis.labels });

function showScalars(cube) {
  const all = views(cube);
  if (!all.length) return;
  let across = all.find((view) => view.axis.name === BOUNDARY?.along) ?? all.reduce((best, view) => (view.axis.size > best.axis.size ? view : best));
  let second = across.axis.sampled ? undefined : all.find((view) => view !== across);
  // Of sampled keys, each measure is first drawn against the one along which it changes most.
  const mayFollow = across.axis.sampled && all.length > 1;
  let follow = mayFollow;
  const ownView = ({ findings: [first] }) =>
    (follow && first?.clear && all.find((view) => view.axis === across.axis && view.key === first.key)) || across;

  // Where the points are too many for a table of all measures, one has those that are drawn.
  let tabled = cube.measures.find((measure) => measure.group !== "main");
  if (tabled && document.querySelector("#values")) {
    const others = cube.measures.filter((measure) => measure.group !== "main");
    menu(document.querySelector("#values > .controls"), "Beside the main measures", others.map((measure) => measure.title), 0,
         (i) => { tabled = others[i]; drawTable(); });
  }

  function drawTable() {
    const holder = emptied("#values > .scroll"), axes = [...new Set([across.axis, second?.axis ?? across.axis])];
    if (!holder) return;
    const table = add(holder, "table"), columns = cube.measures.filter((measure) => measure.group === "main" || measure === tabled);
    add(table, "caption", {}, chosenPoint(cube, axes));
    const head = add(add(table, "thead"), "tr"), body = add(table, "tbody");
    for (const { title } of [...axes, ...columns]) add(head, "th", {}, title);
    for (const moved of axes.reduce((rows, axis) => rows.flatMap((row) => range(axis.size).map((i) => [...row, [axis, i]])), [[]])) {
      const values = columns.map((measure) => cube.at(measure, moved));
      if (!values.some(([value]) => isFinite(value))) continue;
      const row = add(body, "tr");
      for (const [axis, i] of moved) add(row, "th", {}, axis.labels[i]);
      for (const [value, ends] of values.map(rounded)) add(add(row, "td", {}, `${value} `), "small", {}, ends);
    }
  }

  function drawCharts() {
    const a = across.axis, b = second?.axis, at = chosenPoint(cube, [a, b]);
    drawTable();
    const groups = Object.fromEntries(["main", "changed", "unclear", "untested"].map((id) => [id, emptied(`#${id} .charts`)]));
    for (const measure of cube.measures) {
      const drawn = [(a.sampled && !b ? ownView(measure) : across).key, second?.key], { floor } = measure;
      const hidden = measure.findings.filter(({ key, clear }) => clear && !drawn.includes(key)).map(({ key }) => key);
      const findings = measure.findings.filter(({ key }) => drawn.includes(key));
      if (hidden.length) findings.push({ text: `It changes along ${hidden.join(" and ")}, which this chart does not show.` });
      const figure = panel(groups[measure.group], { ...measure, findings }, { at });
      const sought = measure.title === BOUNDARY?.title && cube.axes.find((axis) => axis.name === BOUNDARY.along);
      if (!b) {
        const { axis, order } = a.sampled ? { axis: ownView(measure), order: range(a.size) } : ordered(across);
        const values = order.map((i) => cube.at(measure, [[a, i]]));
        const mark = sought === a && { level: BOUNDARY.level, at: crossing(cube, []) };
        lineChart(figure, axis, [{ colour: DATA.colours[0], values }], { joined: !a.sampled && !across.labels, floor, mark, holes: true });
      } else if (a === b) {
        dotMap(figure, across, second, range(a.size).map((i) => (
          { x: across.values[i], y: second.values[i], value: cube.at(measure, [[a, i]]), name: a.labels[i] })), floor);
      } else {
        const [columns, rows] = [across, second].map(ordered);
        const [other, { order }] = sought === a ? [b, rows] : [a, columns];
        const band = [a, b].includes(sought) && { isAcross: sought === a, at: order.map((i) => crossing(cube, [[other, i]])) };
        heatMap(figure, columns.axis, rows.axis, columns.order.map((i) => rows.order.map((j) => (
          { value: cube.at(measure, [[a, i], [b, j]]), name: `${a.labels[i]}; ${b.labels[j]}` }))), floor, band);
      }
    }
  }

  function draw() {
    const controls = emptied("#scalars > .controls"), others = all.filter((view) => view !== across);
    if (!others.includes(second)) second = undefined;
    if (others.length) {
      const titles = all.map((view) => view.title).concat(mayFollow ? ["the key that matters most"] : []);
      menu(controls, "Across", titles, follow ? all.length : all.indexOf(across), (i) => {
        follow = i === all.length;
        if (follow) [across, second] = [all.find((view) => view.axis.sampled), undefined];
        else [across, second] = [all[i], all[i] === second ? across : second];
        draw();
      });
      menu(controls, "Heat map with", ["nothing: draw curves", ...others.map((view) => view.title)],
           others.indexOf(second) + 1, (i) => { second = others[i - 1]; follow = false; draw(); });
    }
    pointMenus(controls, cube, [across.axis, second?.axis], drawCharts);
    if (second) add(controls, "small", {}, "Intervals are in the table below, or shown on pointing at a tile. Grey has no value.");
    drawCharts();
  }
  draw();
}

// A view with its values in rising order, and the indices of the sweep's axis in that order.
function ordered(view) {
  const order = range(view.axis.size);
  if (view.labels) return { axis: view, order };
  order.sort((i, j) => view.values[i] - view.values[j]);
  return { axis: { ...view, values: order.map((i) => view.values[i]) }, order };
}

const LINES = [...DATA.colours, "#882255", "#332288", "#999933", "#44aa99"];

function showCurves(cube) {
  const swept = cube.axes.filter((axis) => axis.size > 1);
  let compared = swept[0];

  function drawCharts() {
    const charts = emptied("#curves > .charts"), at = chosenPoint(cube, [compared]), bare = [];
    const points = compared ? [{ name: `${compared.title}:` }, ...compared.labels.map((name, i) => ({ name, colour: LINES[i] }))] : [];
    for (const measure of cube.measures) {
      const series = range(compared?.size ?? 1).flatMap((i) => measure.kinds.map((name, kind) => ({
        name,
        colour: LINES[compared ? i : kind],
        dash: compared ? DASHES[kind] : "",
        values: range(measure.length).map((along) => cube.at(measure, [[compared, i]], kind, along)),
      })));
      if (!series.some(({ values }) => values.some(([value]) => isFinite(value)))) {
        bare.push(measure.title);
        continue;
      }
      const kinds = measure.kinds.length > 1 ? series.slice(0, measure.kinds.length) : [];
      const keys = [...points, ...kinds.map(({ name, colour, dash }) => ({ name, dash, colour: compared ? "#555" : colour }))];
      lineChart(panel(charts, measure, { keys, at }), { ...measure.own, log: measure.log }, series, { log: measure.log });
    }
    document.querySelector("#bare").textContent = bare.length ? `At this point there is no value of: ${bare.join("; ")}.` : "";
  }

  function draw() {
    const controls = emptied("#curves > .controls");
    if (swept.length > 1) {
      menu(controls, "Compare", swept.map((axis) => axis.title), swept.indexOf(compared), (i) => { compared = swept[i]; draw(); });
    }
    pointMenus(controls, cube, [compared], drawCharts);
    drawCharts();
  }
  draw();
}

showScalars(unpack(DATA.scalars));
showCurves(unpack(DATA.curves));
