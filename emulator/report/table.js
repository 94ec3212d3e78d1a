// The table of plants, which also chooses those that are charted.

function showPlantTable(onChoice) {
  const { run } = view;
  const listed = run.plants.flatMap((plant, place) => (plant ? [place] : []));
  const isLong = report.names.length > MOST_SHOWN;
  if (!isLong) listed.sort((a, b) => run.plants[a].index - run.plants[b].index);

  let hint = "Cost and power are means over the remote rounds.";
  if (run.sharing) hint += " Served is the share of all its symbols in which it had a slot.";
  if (isLong) hint += ` Those of most concern come first. Tick up to ${MOST_SHOWN} to chart them.`;
  if (listed.length < run.plantCount) {
    hint += ` ${whole(listed.length)} of the ${whole(run.plantCount)} plants are listed.`;
    hint += " The verdict and the charts of all plants cover the rest; summary.json has them all.";
  }
  byId("plants-hint").textContent = hint;
  byId("served-heading").hidden = !run.sharing;

  const boxes = new Map();
  const choose = (place) => {
    const others = view.shown.filter((each) => each !== place);
    view.shown = boxes.get(place).checked ? [...others, place].slice(-MOST_SHOWN) : others;
    boxes.forEach((box, each) => (box.checked = view.shown.includes(each)));
    onChoice();
  };
  const rows = listed.map((place) => {
    const { grade, causes, cells, trip } = run.plants[place];
    const [tone, words] = report.grades[grade];
    const box = Object.assign(element("input"), {
      type: "checkbox",
      checked: view.shown.includes(place),
      onchange: () => choose(place),
    });
    boxes.set(place, box);
    const name = element("td", element("label", box, element("bdi", report.names[place])));
    name.title = report.names[place];
    const why = isLong && causes && element("small", causes);
    const verdict = element("td.words", element(`span.badge.${tone}`, words), why);
    verdict.title = causes;
    const figures = cells.map((cell) => element("td", cell));
    if (trip) {
      figures.at(-2).replaceChildren(linkButton(cells.at(-2), () => goToMoment(place, ...trip.at)));
      figures.at(-2).title = `First trip, ${trip.when}: ${trip.words}`;
    }
    return element("tr", name, verdict, ...figures);
  });
  byId("plant-rows").replaceChildren(...rows);

  const filter = byId("plant-filter");
  filter.hidden = !isLong;
  filter.oninput = () => {
    const wanted = filter.value.trim().toLowerCase();
    const holds = (cell) => cell.textContent.toLowerCase().includes(wanted);
    for (const row of rows) row.hidden = !holds(row.cells[0]) && !holds(row.cells[1]);
  };
  filter.oninput();
}
