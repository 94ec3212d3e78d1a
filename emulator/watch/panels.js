// The heading with its figures, and the lists of faults, nodes and events.

/** For each activity: a tone, a badge, and a note on why the page shows nothing new. */
const ACTIVITIES = {
  connecting: ["", "connecting"],
  live: ["held", "● live"],
  catching_up: ["strained", "catching up"],
  behind: [
    "strained",
    "behind",
    "The nodes have gone on, and their rounds are recorded as a core has time for it.",
  ],
  overdue: [
    "strained",
    "waiting for records",
    "The coordinator is running. It may be waiting for a node, or for a busy core.",
  ],
  silent: [
    "strained",
    "no records",
    "The coordinator may have stopped. Its process cannot be seen from the page's server.",
  ],
  suspended: [
    "failed",
    "suspended",
    "Its coordinator was stopped, as by Ctrl-Z. The run goes on after fg or SIGCONT.",
  ],
  unanswered: ["strained", "no answer", "The page shows what it last heard of the run."],
  disconnected: ["failed", "disconnected"],
};

function showStatus() {
  const { ending } = view;
  const [tone, badge, note = ""] =
    activity() === "ended"
      ? [view.run.grades[ending.grade][0], ending.words]
      : ACTIVITIES[activity()];
  setBadge(byId("status"), ...(isFrozen() ? ["strained", "frozen"] : [tone, badge]));
  Object.assign(byId("silence"), { className: `alert ${tone}`, hidden: !note });
  setText(byId("silence"), note);
}

function headline() {
  switch (activity()) {
    case "ended": {
      const { words, rounds } = view.ending;
      const part = ` after ${whole(rounds)} of ${counted(view.run.rounds, "round")}`;
      return words[0].toUpperCase() + words.slice(1) + (rounds < view.run.rounds ? part : "");
    }
    case "suspended":
      return "The run is suspended";
    case "behind":
      return `The page is ${counted(view.state.rounds_behind, "round")} behind the run`;
    case "overdue":
    case "silent":
      return `Nothing has been recorded for ${whole(view.state.silent_seconds)} s`;
    case "unanswered":
    case "disconnected":
      return "The page has no news of the run";
    default:
      return whoIsRemote();
  }
}

function whoIsRemote() {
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

/** How many plants have each verdict, and the worst of them with its cause. */
function showVerdicts() {
  const { plants, troubled } = view.state;
  const counts = view.run.grades.map((_, grade) => plants.filter((p) => p.grade === grade).length);
  [...byId("grades").children].forEach((badge, i) => {
    const grade = counts.length - 1 - i;
    const [tone, words] = view.run.grades[grade];
    setBadge(badge, tone, plants.length > 1 ? `${whole(counts[grade])} ${words}` : words);
    badge.hidden = !counts[grade];
  });
  const [worst] = troubled;
  const why = plants[worst]?.why ?? "";
  Object.assign(byId("worst"), { hidden: !why, onclick: () => goToChart(worst) });
  setText(byId("worst").firstChild, view.run.plants[worst] ?? "");
  setText(byId("why"), why);
  byId("why").title = why;
}

function showHeading() {
  const { state, run } = view;
  const { count, lost } = state.nodes;
  const speed =
    state.real_time_factor && `${Number(state.real_time_factor.toPrecision(2))} × real time`;
  const firing = state.faults.filter(isOn).length;
  const total = (key) => whole(state.plants.reduce((sum, plant) => sum + plant[key], 0));
  const facts = [
    ["Rounds done", whole((hasEnded() ? view.ending : state).rounds), `of ${whole(run.rounds)}`],
    [
      "Slots on time",
      state.on_time ?? (state.rounds ? "not paced" : "–"),
      speed,
      state.last_late_slots && "strained",
    ],
    [
      "Nodes",
      `${whole(count - lost)} ${nodeState()}`,
      `${lost ? whole(lost) : "none"} lost`,
      lost && "failed",
    ],
    ["Headers", total("header_attempts"), `${total("rejected")} rejected`],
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
  showVerdicts();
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

const hasEnded = () => activity() === "ended";
const isOn = (fault) => !hasEnded() && fault.next_round === view.state.rounds;
const nodeState = () => (isGoingOn() ? "up" : hasEnded() ? "ended" : "joined");

function describeFault(fault) {
  const { name, kind, plants, keys, fired, next_round: next } = fault;
  const settings = Object.entries(keys).map(([key, value]) => `${key} ${value}`);
  return {
    tone: isOn(fault) ? "fault" : "",
    badge: isOn(fault) ? "on" : next === null || hasEnded() ? "over" : `from ${whole(next)}`,
    text: `${name} on ${plants.join(", ") || "all plants"}: ${counted(fired, "firing")}`,
    note: [kind, ...settings].join(" · "),
  };
}

function addLiftButton(row, { name, can_lift: canLift }) {
  row.button ??= row.appendChild(linkButton("Lift", () => lift(row.button, name)));
  row.button.hidden = !(canLift && canInject());
}

function describeNode({ role, plants, host, pid, cause, round }) {
  return {
    tone: cause ? "failed" : isGoingOn() ? "held" : "",
    badge: cause ? "lost" : nodeState(),
    text: plants ? `${role} of ${plants}` : role,
    note: cause ? `in round ${whole(round)}: ${cause}` : `${host}, process ${pid}`,
  };
}

function showLists() {
  const { faults, older_faults: older, nodes, log, older_lines: lines } = view.state;
  const byPlace = (_, i) => i;
  showList("faults", faults, ({ name }) => name, describeFault, addLiftButton);
  const rest = `and ${counted(older.count, "older fault")}, with ${counted(older.fired, "firing")}`;
  setText(byId("more-faults"), older.count ? rest : "");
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
  setText(byId("more-lines"), lines ? `and ${counted(lines, "earlier line")}` : "");
}
