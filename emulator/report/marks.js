// The rows of marks above a chart, and the links that lead to a moment.

const MARK_ROW_PIXELS = 12;
const FAULT_SHAPES = [
  ["▼", "triangle-down"],
  ["◆", "diamond"],
  ["●", "circle"],
  ["■", "square"],
  ["★", "star"],
];
const FAULT_TINTS = ["fault", "series-6", "series-3", "series-5"];

function faultRow(run, [place, marks]) {
  if (place === null) {
    const look = { key: "▽", shape: "triangle-down-open", tint: colour("soft") };
    return { marks, noun: "firing", label: "other faults", ...look };
  }
  const [key, shape] = FAULT_SHAPES[place % FAULT_SHAPES.length];
  const tint = colour(FAULT_TINTS[place % FAULT_TINTS.length]);
  return { marks, noun: "firing", label: `fault ${run.faults[place]}`, key, shape, tint };
}

function tripWords(plant, [, , count, state, value]) {
  if (state === undefined) return "";
  const name = `${count > 1 ? "at the first, " : ""}${columnName("x", state, plant.states)}`;
  const limit = unpack(plant.limits)[state];
  return `${name} reached ${number(value)}, beyond ±${number(limit)}`;
}

/** From the top: trips, each fault, and lost slots. With no plant, only the last. */
function markRows(run, plant) {
  const trips = { noun: "trip", label: "trip", key: "✕", shape: "x", tint: colour("failed") };
  const lost = { noun: "lost slot", label: "slot lost for being late", key: "▲" };
  return [
    { ...trips, marks: plant?.trips ?? [], words: (mark) => tripWords(plant, mark) },
    ...(plant?.faults ?? []).map((each) => faultRow(run, each)),
    { ...lost, marks: run.lostSlots, shape: "triangle-up", tint: colour("strained") },
  ].filter(({ marks }) => marks.length);
}

/** As `addChart`, with rows of marks above what `draw` gives. */
function addMarkedChart(container, rows, { legend = [], height, draw, ...chart }) {
  const strip = MARK_ROW_PIXELS * rows.length;
  const edge = 1 - strip / (height + strip - 50);
  const drawWithMarks = (width) => {
    const { traces, layout } = draw(width);
    if (!rows.length) return { traces, layout };
    const marks = rows.map(({ marks, noun, label, shape, tint, words }, row) => {
      return markTrace(view.run, marks, noun, shape, tint, row, words ?? (() => plotlyText(label)));
    });
    const yaxis = { ...layout.yaxis, domain: [0, edge] };
    const range = [rows.length - 0.4, -0.6];
    const yaxis2 = { domain: [edge, 1], range, visible: false, fixedrange: true };
    return { traces: [...traces, ...marks], layout: { ...layout, yaxis, yaxis2 } };
  };
  return addChart(container, {
    ...chart,
    legend: [...legend, ...rows.map(({ key, tint, label }) => [key, tint, label])],
    height: height + strip,
    draw: drawWithMarks,
  });
}

/** Chart a plant around a symbol, and show that round's handshake. With no trace, go to that. */
function goToMoment(place, round, symbol, since = symbol) {
  const { run } = view;
  if (run.plants[place] && !view.shown.includes(place)) {
    view.shown = [...view.shown, place].slice(-MOST_SHOWN);
    showPlantTable(showChosenPlants);
    showChosenPlants();
  }
  zoomToPosition(...[symbol, since].map((at) => round * run.symbols + Math.max(0, at)));
  showExchange(nearestExchange(place, round));
  const figure = document.querySelector(`#state figure[data-place="${place}"]`);
  (figure ?? byId(run.overview ? "state" : "handshake")).scrollIntoView({ block: "center" });
}

function followLink(link) {
  const sections = [...document.querySelectorAll(".verdict:not(.comparison)")];
  const [name, ...moment] = JSON.parse(link.dataset.moment);
  const place = sections.indexOf(link.closest(".verdict"));
  if (place !== view.place) showRun(place);
  goToMoment(report.names.indexOf(name), ...moment);
}
