// The heading with its figures, and the lists of faults, nodes and events.

function headline() {
  const { outcomes, tripped } = view.state;
  if (!outcomes.length) return "Waiting for the first round";
  const remote = outcomes.filter((outcome) => outcome < FIRST_SELF_CONTROL).length;
  const trips = tripped.length ? `, and ${whole(tripped.length)} tripped` : "";
  if (outcomes.length > 1) {
    return `${whole(remote)} of ${whole(outcomes.length)} plants under remote control${trips}`;
  }
  const how = remote ? "is under remote control" : "is not under remote control";
  return `${view.run.plants[0]} ${tripped.length ? "has tripped" : how}`;
}

function showHeading() {
  const { state, run } = view;
  const { count, lost } = state.nodes;
  const speed =
    state.real_time_factor && `${Number(state.real_time_factor.toPrecision(2))} × real time`;
  const firing = state.faults.filter((fault) => fault.next_round === state.rounds).length;
  const facts = [
    ["Rounds done", whole(state.rounds), `of ${whole(run.rounds)}`],
    [
      "Slots on time",
      state.on_time ?? (state.rounds ? "not paced" : "–"),
      speed,
      state.last_late_slots && "strained",
    ],
    ["Nodes", `${whole(count - lost)} up`, `${lost ? whole(lost) : "none"} lost`, lost && "failed"],
    ["Headers", whole(state.headers), `${whole(state.rejected)} rejected`],
    ["Faults", `${whole(firing)} on`, counted(state.firings, "firing"), firing && "fault"],
  ];
  const make = ([name]) =>
    element("div", element("dt", name), element("dd", element("span"), element("small")));
  showItems(
    byId("facts"),
    facts,
    ([name]) => name,
    make,
    (fact, [, value, note, tone]) => {
      fact.className = tone || "";
      setText(fact.querySelector("span"), value);
      setText(fact.querySelector("small"), note || "–");
    },
  );
  setText(byId("headline"), headline());
  byId("free-grants").hidden = !run.has_grants;
  byId("progress").value = state.charts.end / run.symbols / run.rounds;
}

/** Rows of a badge, a text and a note, from `describe(item)`. */
function showList(id, items, keyOf, describe, finish = () => {}) {
  const make = () =>
    element("li", element("span.badge"), element("div", element("bdi"), element("small")));
  showItems(byId(id), items, keyOf, make, (row, item) => {
    const { tone, badge, text, note = "" } = describe(item);
    setBadge(row.firstChild, tone, badge);
    setText(row.querySelector("bdi"), text);
    setText(row.querySelector("small"), note);
    finish(row, item);
  });
}

function describeFault({ name, kind, plants, keys, fired, next_round: next }) {
  const isOver = next === null || view.state.ending;
  const isOn = !isOver && next === view.state.rounds;
  const settings = Object.entries(keys).map(([key, value]) => `${key} ${value}`);
  return {
    tone: isOn ? "fault" : "",
    badge: isOn ? "on" : isOver ? "over" : `from ${whole(next)}`,
    text: `${name} on ${plants.join(", ") || "all plants"}: ${counted(fired, "firing")}`,
    note: [kind, ...settings].join(" · "),
  };
}

function addLiftButton(row, { name, can_lift: canLift }) {
  row.button ??= row.appendChild(linkButton("Lift", () => lift(name)));
  row.button.hidden = !(canLift && canInject());
}

function describeNode({ role, plants, host, pid, cause, round }) {
  return {
    tone: cause ? "failed" : view.state.ending ? "" : "held",
    badge: cause ? "lost" : view.state.ending ? "ended" : "up",
    text: plants ? `${role} of ${plants}` : role,
    note: cause ? `in round ${whole(round)}: ${cause}` : `${host}, process ${pid}`,
  };
}

function showLists() {
  const { faults, nodes, log } = view.state;
  const byPlace = (_, i) => i;
  showList("faults", faults, ({ name }) => name, describeFault, addLiftButton);
  showList("nodes", nodes.first, byPlace, describeNode);
  const more = nodes.count - nodes.first.length;
  setText(
    byId("more-nodes"),
    more ? `and ${whole(more)} more; those that are lost come first` : "",
  );
  showList("log", log, byPlace, ({ round, tone, text }) => ({
    tone,
    badge: `round ${whole(round)}`,
    text,
  }));
}
