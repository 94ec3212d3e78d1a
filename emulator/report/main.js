// Start the page, and wire its controls.

const SHOWN_OF_MANY = 4;
const runButtons = [...byId("run-switch").children];

function showChosenPlants() {
  showLoops();
  showStates();
  showSlots();
  showCosts();
  showModes();
  drawStaleCharts();
}

function showRun(place) {
  view.place = place;
  runButtons.forEach((button, each) => button.setAttribute("aria-pressed", each === place));
  for (const part of document.querySelectorAll("[data-run]")) {
    part.hidden = Number(part.dataset.run) !== place;
  }
  for (const part of document.querySelectorAll(".charted")) part.hidden = !view.run.rounds;
  document.querySelector("nav").hidden = !view.rounds;
  document.querySelectorAll("main .stack, main .grid").forEach(clearCharts);
  showTiming();
  if (view.run.rounds) {
    showPlantTable(showChosenPlants);
    showHandshakes();
    showChosenPlants();
  }
}

function moveZoom(shift, scale) {
  const [start, end] = view.span;
  const middle = (start + end) / 2 + shift * (end - start);
  zoomTo([middle - (scale * (end - start)) / 2, middle + (scale * (end - start)) / 2]);
}

byId("earlier").onclick = () => moveZoom(-0.5, 1);
byId("later").onclick = () => moveZoom(0.5, 1);
byId("zoom-in").onclick = () => moveZoom(0, 1 / 3);
byId("zoom-out").onclick = () => moveZoom(0, 3);
byId("zoom-all").onclick = () => zoomTo(null);
byId("state-scale").onchange = redrawCharts;
byId("to-difference").hidden = !report.difference;
byId("to-difference").onclick = () => zoomToPosition(differencePosition());
byId("run-switch").hidden = report.runs.length < 2;
runButtons.forEach((button, place) => (button.onclick = () => showRun(place)));
for (const link of document.querySelectorAll("a[data-moment]")) {
  link.onclick = (event) => {
    event.preventDefault();
    followLink(link);
  };
}
matchMedia("(prefers-color-scheme: dark)").onchange = () => showRun(view.place);

const everyPlace = report.names.map((_, place) => place);
view.shown = everyPlace.length > MOST_SHOWN ? everyPlace.slice(0, SHOWN_OF_MANY) : everyPlace;
showRun(Math.max(0, report.runs.findIndex((run) => run.rounds)));

new ResizeObserver(() => {
  for (const chart of charts) chart.isStale = chart.node.layout.width !== chart.node.clientWidth;
  drawStaleCharts();
}).observe(document.querySelector("main"));
