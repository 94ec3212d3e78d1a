// The table of plants, a page at a time, and for many plants a mosaic of all of them.

const ROWS = 20;
let firstRow = 0;

function choosePlants() {
  const sought = byId("find").value.trim().toLowerCase();
  const onlyTroubled = byId("troubled").checked && view.state;
  const found = [...view.run.plants.keys()].filter(
    (place) =>
      view.run.plants[place].toLowerCase().includes(sought) && (!onlyTroubled || isTroubled(place)),
  );
  firstRow = Math.max(0, Math.min(firstRow, ROWS * (Math.ceil(found.length / ROWS) - 1)));
  view.listed = found.slice(firstRow, firstRow + ROWS);
  const end = firstRow + view.listed.length;
  setText(
    byId("listed"),
    end ? `${whole(firstRow + 1)}–${whole(end)} of ${whole(found.length)}` : "none",
  );
  byId("previous").disabled = view.isOver || firstRow === 0;
  byId("next").disabled = view.isOver || end === found.length;
}

function chartPlant(place, isWanted) {
  const others = view.charted.filter((each) => each !== place);
  view.charted = isWanted ? [...others, place].slice(-MOST_SHOWN) : others;
  refresh();
}

function plantRow(place) {
  const tick = Object.assign(element("input"), { type: "checkbox" });
  tick.onchange = () => chartPlant(place, tick.checked);
  const name = element("td", element("label", tick, element("bdi", view.run.plants[place])));
  const [mode, verdict] = [0, 1].map(() => element("td.words", element("span.badge")));
  const cells = ["td", "td", "td", "td.words", "td", "td", "td"].map((each) => element(each));
  const row = element("tr", name, mode, ...cells, verdict);
  return Object.assign(row, { tick, mode, verdict, figures: cells });
}

function updatePlantRow({ tick, mode, verdict, figures }, place) {
  const plant = view.state.plants[place];
  tick.checked = view.charted.includes(place);
  tick.disabled = view.isOver;
  setBadge(mode.firstChild, ...modeOf(place));
  mode.title = view.state.outcomes[place] >= FIRST_SELF_CONTROL ? (plant.reason ?? "") : "";
  setBadge(verdict.firstChild, ...verdictOf(place));
  verdict.title = plant.why;
  [
    ...[plant.last_cost, plant.cost, plant.predicted_cost].map(figure),
    plant.handshake.join(", ") || "–",
    ...[plant.header_attempts, plant.crc_failures + plant.auth_failures, plant.trips].map(whole),
  ].forEach((text, i) => setText(figures[i], text));
}

function showPlants() {
  const known = view.listed.filter((place) => place in view.state.plants);
  showItems(byId("plant-rows"), known, (place) => place, plantRow, updatePlantRow);
  [...byId("mosaic").children].forEach((cell, place) => {
    const tint = isTroubled(place) ? verdictOf(place)[0] : `outcome-${view.state.outcomes[place]}`;
    if (cell.tint !== tint) cell.style.background = `var(--${(cell.tint = tint)}, var(--rule))`;
  });
}

function setUpPlants() {
  const { plants } = view.run;
  view.charted = [...plants.keys()].slice(0, plants.length > MOST_SHOWN ? 2 : MOST_SHOWN);
  if (plants.length <= ROWS) return;
  byId("many").hidden = false;
  const mosaic = byId("mosaic");
  mosaic.style.setProperty(
    "--cell",
    `${Math.round(Math.min(18, Math.max(5, 330 / Math.sqrt(plants.length))))}px`,
  );
  mosaic.append(...plants.map((title, place) => Object.assign(element("i"), { title, place })));
  mosaic.onclick = ({ target }) => {
    if (target === mosaic || view.isOver) return;
    chartPlant(target.place, true);
    showAnswer("fault", `${target.title} now has a chart above`);
  };
  const turnTo = (row) => {
    firstRow = row;
    refresh();
  };
  byId("find").oninput = byId("troubled").onchange = () => turnTo(0);
  byId("previous").onclick = () => turnTo(firstRow - ROWS);
  byId("next").onclick = () => turnTo(firstRow + ROWS);
}
