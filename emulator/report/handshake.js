// The sequence diagram of one plant's handshake in one round.

// By handshakes.Interest.
const INTERESTS = [
  "", "left out", "payload fault", "offline", "fault", "retried", "failed", "tripped",
];
const FIRST_EVENTFUL = INTERESTS.indexOf("payload fault");

function exchangesOf(run) {
  run.inOrder ??= run.exchanges
    .map(([place, round, interest, steps]) => ({ place, round, interest, steps }))
    .sort((a, b) => a.round - b.round || run.plants[a.place].index - run.plants[b.place].index);
  return run.inOrder;
}

function bestOf(items, score) {
  return items.reduce((best, item) => (score(item) > score(best) ? item : best), items[0]);
}

function nearestExchange(place, round) {
  const own = exchangesOf(view.run).filter((exchange) => exchange.place === place);
  return bestOf(own, (exchange) => -Math.abs(exchange.round - round));
}

function stepElement([place, tone, title, detail, faults]) {
  const words = [element("b", title), " ", detail && element("span", detail)];
  if (place !== "down" && place !== "up") {
    return element(`li.step.${place}.${tone}`, element("div.note", ...words));
  }
  const fault = faults && element("span.badge.fault", `▼ fault: ${faults}`);
  const parts = [element("p.label", ...words), element("div.arrow"), fault];
  return element(`li.step.${place}.${tone}`, ...parts);
}

function showExchange(exchange) {
  if (!exchange) return;
  const { run } = view;
  const all = exchangesOf(run);
  const own = all.filter(({ place }) => place === exchange.place);
  const options = own.map(({ round, interest }) => {
    return new Option(interest ? `${round} · ${INTERESTS[interest]}` : round, round);
  });
  byId("handshake-plant").value = exchange.place;
  byId("handshake-round").replaceChildren(...options);
  byId("handshake-round").value = exchange.round;
  byId("handshake-hint").textContent =
    own.length < run.rounds
      ? `${whole(own.length)} of this plant's ${whole(run.rounds)} handshakes are kept here,` +
        " eventful ones first. events.jsonl has them all."
      : "";
  byId("handshake-steps").replaceChildren(...exchange.steps.map((i) => stepElement(run.steps[i])));

  const later = all.indexOf(exchange) + 1;
  const next = [...all.slice(later), ...all.slice(0, later - 1)].find(
    ({ interest }) => interest >= FIRST_EVENTFUL,
  );
  Object.assign(byId("handshake-next"), { hidden: !next, onclick: () => showExchange(next) });
}

function showHandshakes() {
  const { run } = view;
  const [plantChoice, roundChoice] = [byId("handshake-plant"), byId("handshake-round")];
  const places = [...new Set(run.exchanges.map(([place]) => place))];
  places.sort((a, b) => run.plants[a].index - run.plants[b].index);
  plantChoice.replaceChildren(...places.map((place) => new Option(report.names[place], place)));
  plantChoice.onchange = roundChoice.onchange = () => {
    showExchange(nearestExchange(Number(plantChoice.value), Number(roundChoice.value)));
  };
  // In a comparison, the plant in which the runs part is the first of report.names.
  const atDifference = report.difference && nearestExchange(0, report.difference.round);
  showExchange(atDifference || bestOf(exchangesOf(run), ({ interest }) => interest));
}
