// What the page knows of the run, what the reader has chosen of it, and how to ask for more.

const FIRST_SELF_CONTROL = 2; // among the outcomes
const OFFLINE = 5;
const HELD = 1; // among the grades

const view = {
  run: null, // what does not change
  state: null,
  charted: [], // places in run.plants
  listed: [],
  isOver: false, // the server has nothing more to give
  get span() {
    return this.state.charts.span;
  },
};

async function ask(path, options) {
  const response = await fetch(path, options);
  if (!response.ok) throw new Error((await response.json()).error);
  return response;
}

const figure = (value) => (value == null ? "–" : number(value));
const isTroubled = (place) => place in view.state.troubles;

/** The tone and the words of the judge's verdict on a plant, over the rounds so far. */
function verdictOf(place) {
  if (!view.state.rounds) return ["", "–"];
  return view.run.grades[view.state.troubles[place] ?? HELD];
}

/** The tone and the words for how a plant spent the last round. */
function modeOf(place) {
  const outcome = view.state.outcomes[place];
  if (outcome === undefined) return ["", "starting"];
  if (outcome === OFFLINE) return ["failed", "offline"];
  const isRemote = outcome < FIRST_SELF_CONTROL;
  const words = isRemote ? "remote" : `self-control: ${view.run.outcomes[outcome]}`;
  if (view.state.tripped.includes(place)) return ["failed", `tripped, ${words}`];
  return [isRemote ? (isTroubled(place) ? "" : "held") : "strained", words];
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
  const isSame =
    earlier.size === items.length && children.every((c, i) => c === container.children[i]);
  if (!isSame) container.replaceChildren(...children);
}
