// A panel: a chart with its title, meaning and legend, which can be saved as an SVG file.

const LETTERING = { "font-family": "Helvetica, Arial, sans-serif", "font-size": 11, fill: "#333" };

// `keys` are the legend's entries; `at` names the point of the axes that the chart does not show.
function panel(parent, { title, meaning, findings = [], notes = [], hasInterval }, { keys = [], at = "" } = {}) {
  if (hasInterval === false) notes = [...notes, "There is no interval, so noise can look like a trend."];
  const figure = add(parent, "figure"), caption = add(figure, "figcaption");
  add(caption, "strong", {}, title);
  const save = add(caption, "button", { type: "button", class: "save", "aria-label": `Save ${title} as SVG` }, "Save SVG");
  add(figure, "p", { class: "meaning" }, meaning);
  const chart = add(figure, "svg", { class: "chart", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": title, ...LETTERING });
  const below = add(figure, "div", { class: "below" });
  if (keys.length) legend(add(below, "div", { class: "legend" }), keys);
  for (const { text, clear } of findings) add(below, "p", { class: clear ? "finding" : "quiet" }, text);
  for (const note of notes) add(below, "p", { class: "flag" }, note);
  save.addEventListener("click", () => {
    const bars = hasInterval && !chart.querySelector(".tile") ? "Bars and bands are 95% intervals." : "";
    download(title, standAlone(chart, title, [meaning, at, bars], keys, notes));
  });
  return figure;
}

// The chart with its words and legend, as a file that needs no style sheet.
function standAlone(chart, title, above, keys, notes) {
  const svg = add(document.createDocumentFragment(), "svg", LETTERING), paper = add(svg, "rect", { fill: "white" });
  let y = 4;
  const write = (text, size, style = {}, x = 0) => {
    for (const line of wrapped(text, (WIDTH - x) / size / 0.53)) add(svg, "text", { x, y: (y += size + 3), "font-size": size, ...style }, line);
  };
  write(title, 13, { "font-weight": "bold" });
  for (const text of above.filter(Boolean)) write(text, 10);
  add(svg, "g", { transform: `translate(0 ${y + 8})` }).append(...chart.cloneNode(true).childNodes);
  y += HEIGHT + 10;
  for (const { name, ...style } of keys) {
    if (style.colour) swatch(svg, 0, y + 10, style);
    write(name, 11, {}, style.colour ? 32 : 0);
  }
  for (const note of notes) write(note, 10);
  const [width, height] = [WIDTH + 24, y + 10];
  Object.entries({ width, height, viewBox: `-12 0 ${width} ${height}` }).forEach((pair) => svg.setAttribute(...pair));
  Object.entries({ width, height, x: -12 }).forEach((pair) => paper.setAttribute(...pair));
  // XML, unlike HTML, forbids control characters.
  return new XMLSerializer().serializeToString(svg).replace(/[\0-\x1f]/g, " ");
}

function download(title, svg) {
  const name = title.replace(/ \(.*?\)/g, "").replace(/[^\p{L}\p{N}]+/gu, "_");
  const href = URL.createObjectURL(new Blob([svg], { type: "image/svg+xml" }));
  Object.assign(document.createElement("a"), { href, download: `${name}.svg` }).click();
}
