// The table of plants, a page at a time, and for many plants a mosaic of all of them.

const ROWS = 20;
const compareNames = new Intl.Collator("en", { numeric: true }).compare;

/** Each has the plant's key by which it sorts, and how that is written. */
const FIGURES = {
  last_cost: figure,
  cost: figure,
  predicted_cost: figure,
  handshake: (answers) => answers.join(", ") || "–",
  header_attempts: whole,
  rejected: whole,
  trips: whole,
  last_trip: (round) => (round === null ? "–" : `round ${whole(round)}`),
};

/** Names rise, and all else has the worst first. A plant with no value comes last either way. */
function sorted(places) {
  if (!view.order) return places;
  const { key, isReversed } = view.order;
  const { plants, outcomes, troubled } = view.state;
  const [names, sign] = [view.run.plants, isReversed ? -1 : 1];
  if (key === "name") return places.sort((a, b) => sign * compareNames(names[a], names[b]));
  const ranks = new Map(troubled.map((place, i) => [place, troubled.length - i]));
  const valueOf =
    {
      verdict: (place) => ranks.get(place) ?? 0,
      mode: (place) => outcomes[place] ?? null,
      handshake: (place) => plants[place].handshake.length,
    }[key] ?? ((place) => plants[place][key]);
  return places.sort((a, b) => {
    const [first, second] = [valueOf(a), valueOf(b)];
    return (first === null) - (second === null) || sign * (second - first);
  });
}

function listedPlants() {
  const sought = byId("find").value.trim().toLowerCase();
  const onlyTroubled = byId("troubled").checked;
  const found = [...view.run.plants.keys()].filter(
    (place) =>
      view.run.plants[place].toLowerCase().includes(sought) && (!onlyTroubled || isTroubled(place)),
  );
  const first = Math.max(0, Math.min(view.firstRow, ROWS * (Math.ceil(found.length / ROWS) - 1)));
  const listed = sorted(found).slice(first, first + ROWS);
  const end = first + listed.length;
  view.firstRow = first;
  setText(
    byId("listed"),
    end ? `${whole(first + 1)}–${whole(end)} of ${whole(found.length)}` : "none",
  );
  byId("previous").disabled = first === 0;
  byId("next").disabled = end === found.length;
  return listed;
}

/** Once the server has gone, a plant has a chart only if the page still holds it. */
const canChart = (place) => !view.isOver || place in view.state.charts.plants;

async function chartPlant(place, isWanted) {
  const others = view.charted.filter((each) => each !== place);
  view.charted = isWanted ? [...others, place].slice(-MOST_SHOWN) : others;
  show();
  await refresh();
}

function plantRow(place) {
  const tick = Object.assign(element("input"), { type: "checkbox" });
  tick.onchange = () => chartPlant(place, tick.checked);
  const name = element("td", element("label", tick, element("bdi", view.run.plants[place])));
  const [mode, verdict] = [0, 1].map(() => element("td.words", element("span.badge")));
  const cells = Object.keys(FIGURES).map((key) => element(key === "handshake" ? "td.words" : "td"));
  const row = element("tr", name, mode, verdict, ...cells);
  return Object.assign(row, { tick, mode, verdict, figures: cells });
}

function updatePlantRow({ tick, mode, verdict, figures }, place) {
  const plant = view.state.plants[place];
  tick.checked = view.charted.includes(place);
  tick.disabled = !canChart(place);
  setBadge(mode.firstChild, ...modeOf(place));
  mode.title = view.state.outcomes[place] >= FIRST_SELF_CONTROL ? (plant.reason ?? "") : "";
  setBadge(verdict.firstChild, ...verdictOf(place));
  verdict.title = plant.why;
  Object.entries(FIGURES).forEach(([key, say], i) => setText(figures[i], say(plant[key])));
}

function showPlants() {
  const [rows, listed] = [byId("plant-rows"), listedPlants()];
  // The row that has the focus stays until the reader leaves it.
  const focused = [...rows.children].find((row) => row.contains(document.activeElement));
  if (focused && !listed.includes(focused.key)) listed.splice(focused.sectionRowIndex, 0, focused.key);
  showItems(rows, listed, (place) => place, plantRow, updatePlantRow);
  for (const heading of byId("plant-headings").children) {
    const { key, isReversed } = view.order ?? {};
    const direction = (key === "name") === isReversed ? "descending" : "ascending";
    heading.ariaSort = key === heading.dataset.key ? direction : null;
  }
  [...byId("mosaic").children].forEach((tile, place) => {
    const tint = isTroubled(place) ? verdictOf(place)[0] : `outcome-${view.state.outcomes[place]}`;
    if (tile.tint === tint) return;
    Object.assign(tile, { tint, className: isTroubled(place) ? tint : "" });
    tile.style.background = `var(--${tint}, var(--rule))`;
  });
}

async function goToChart(place) {
  if (!canChart(place)) return;
  await chartPlant(place, true);
  const holder = [...byId("charts").children].find(({ key }) => key === place);
  holder?.scrollIntoView({ block: "nearest" });
}

function setUpPlants() {
  const { plants } = view.run;
  const turnTo = (row) => {
    view.firstRow = row;
    if (byId("plant-rows").contains(document.activeElement)) document.activeElement.blur();
    show();
  };
  for (const heading of byId("plant-headings").children) {
    const { key } = heading.dataset;
    const sort = () => {
      view.order = { key, isReversed: view.order?.key === key && !view.order.isReversed };
      turnTo(0);
    };
    heading.replaceChildren(linkButton(heading.textContent, sort));
  }
  view.charted = [...plants.keys()].slice(0, plants.length > MOST_SHOWN ? 2 : MOST_SHOWN);
  if (plants.length <= ROWS) return;
  view.order = { key: "verdict", isReversed: false };
  byId("many").hidden = false;
  const mosaic = byId("mosaic");
  mosaic.style.setProperty(
    "--cell",
    `${Math.round(Math.min(18, Math.max(5, 330 / Math.sqrt(plants.length))))}px`,
  );
  mosaic.append(...plants.map((title, place) => Object.assign(element("i"), { title, place })));
  mosaic.onclick = ({ target }) => {
    if (target === mosaic || !canChart(target.place)) return;
    chartPlant(target.place, true);
    showAnswer("fault", `${target.title} now has a chart above`);
  };
  byId("find").oninput = byId("troubled").onchange = () => turnTo(0);
  byId("previous").onclick = () => turnTo(view.firstRow - ROWS);
  byId("next").onclick = () => turnTo(view.firstRow + ROWS);
}
