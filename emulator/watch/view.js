// What the page knows of the run, what the reader has chosen of it, and how to ask for more.

const FIRST_SELF_CONTROL = 2; // among the outcomes
const OFFLINE = 5;
const HELD = 1; // among the grades

const view = {
  run: null, // what does not change
  state: null, // as it is shown
  newest: null, // the same, unless the page is frozen
  ending: null,
  isUnanswered: false,
  isOver: false, // the server has nothing more to give
  charted: [], // places in run.plants
  order: null, // the table's column, and whether it is reversed
  firstRow: 0,
  get span() {
    return this.state.charts.span;
  },
};

async function ask(path, options) {
  const response = await fetch(path, options);
  if (response.ok) return response;
  throw Object.assign(new Error((await response.json()).error), { status: response.status });
}

const figure = (value) => (value == null ? "–" : number(value));
const isFrozen = () => byId("freeze").ariaPressed === "true";

/** What the run is doing, or was doing when the page was frozen. */
function activity() {
  if (isFrozen() && view.state) return view.state.activity;
  if (view.ending) return "ended";
  if (view.isOver) return "disconnected";
  return view.isUnanswered ? "unanswered" : (view.state?.activity ?? "connecting");
}

/** Only then does the last round say how the plants and the nodes are now. */
const isGoingOn = () => ["live", "catching_up"].includes(activity());

/** The tone and the words of the judge's verdict on a plant, over the rounds so far. */
const verdictOf = (place) => view.run.grades[view.state.plants[place].grade];
const isTroubled = (place) => view.state.plants[place].grade > HELD;

/** The tone and the words for how a plant spent the last round. */
function modeOf(place) {
  const outcome = view.state.outcomes[place];
  if (outcome === undefined) return ["", "starting"];
  if (outcome === OFFLINE) return ["failed", "offline"];
  const isRemote = outcome < FIRST_SELF_CONTROL;
  const words = isRemote ? "remote" : `self-control: ${view.run.outcomes[outcome]}`;
  if (view.state.tripped.includes(place)) return ["failed", `tripped, ${words}`];
  if (!isRemote) return ["strained", words];
  return [isGoingOn() && !isTroubled(place) ? "held" : "", words];
}

/** Keep the reader's choices for a reload. The path holds the token, which is new with each run. */
function rememberChoices() {
  const fields = [...document.querySelectorAll(".controls :is(input, select)")];
  const keyOf = (field) => (field.type === "checkbox" ? "checked" : "value");
  const [own, frozen] = [location.pathname, `${location.pathname}frozen`];
  onpagehide = () => {
    const { charted, order, firstRow } = view;
    const values = fields.map((field) => field[keyOf(field)]);
    sessionStorage.clear();
    sessionStorage[own] = JSON.stringify({ charted, order, firstRow, values });
    if (isFrozen()) sessionStorage[frozen] = JSON.stringify(view.state); // last, as it may not fit
  };
  try {
    const { values, ...choices } = JSON.parse(sessionStorage[own]);
    fields.forEach((field, i) => (field[keyOf(field)] = values[i]));
    const state = JSON.parse(sessionStorage[frozen] ?? null);
    Object.assign(view, choices, { state, ending: state?.ending });
    byId("freeze").ariaPressed = Boolean(view.state);
  } catch {
    // This is the first visit, or the browser keeps nothing.
  }
}

/** Text that is not touched keeps its selection. */
function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

function setBadge(node, tone, text) {
  node.className = `badge ${tone}`;
  setText(node, text);
}

/** Keep a child for each item, so that a button is not replaced while it is being pressed. */
function showItems(container, items, keyOf, make, update) {
  const earlier = new Map([...container.children].map((child) => [child.key, child]));
  const children = items.map((item, i) => {
    const key = keyOf(item, i);
    const child = earlier.get(key) ?? Object.assign(make(item), { key });
    update(child, item);
    return child;
  });
  const kept = new Set(children);
  for (const child of earlier.values()) if (!kept.has(child)) child.remove();
  // An element that is moved loses the focus, so the others move around the one that has it.
  const focused = children.findIndex((child) => child.contains(document.activeElement));
  if (children.every((child, i) => child === container.children[i])) return;
  if (focused < 0) return container.append(...children);
  children[focused].before(...children.slice(0, focused));
  children[focused].after(...children.slice(focused + 1));
}
