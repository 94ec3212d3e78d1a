// The report's data, what the reader has chosen of it, and the means to show it as text.

const report = JSON.parse(document.getElementById("report-data").textContent);
const MOST_SHOWN = 8;
const FIRST_SELF_CONTROL = report.outcomes.indexOf("left out");

const view = {
  place: 0, // of the run shown
  shown: [], // places in report.names
  range: null, // in rounds; null is the whole run
  get run() { return report.runs[this.place]; },
  get other() { return report.runs[1 - this.place]; },
  get otherLabel() { return `run ${"BA"[this.place]}`; },
  get rounds() { return Math.max(...report.runs.map((run) => run.rounds)); },
  get span() { return this.range ?? [0, this.rounds]; },
  get plants() {
    return this.shown
      .map((place) => ({ place, name: report.names[place], plant: this.run.plants[place] }))
      .filter(({ plant }) => plant)
      .sort((a, b) => a.plant.index - b.plant.index);
  },
};

const unpacked = new Map();

/** The inverse of packing.pack. A value that does not exist is NaN. */
function unpack(text) {
  if (!unpacked.has(text)) {
    const bytes = atob(text);
    const numbers = new Float64Array(bytes.length / 4);
    const into = new Uint8Array(numbers.buffer);
    for (let i = 0; i < bytes.length; i++) into[(i >> 2) * 8 + 4 + (i & 3)] = bytes.charCodeAt(i);
    unpacked.set(text, numbers);
  }
  return unpacked.get(text);
}

/** One row of a packed table with `rows` rows. */
function unpackRow(text, row, rows) {
  const numbers = unpack(text);
  const length = numbers.length / rows;
  return numbers.subarray(row * length, (row + 1) * length);
}

const numbersOf = (text) => Array.from(unpack(text));
const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const seriesColour = (index) => colour(`series-${index % MOST_SHOWN}`);
const whole = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

function number(value) {
  const rounded = Number(value.toPrecision(4));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e5);
  return isPlain ? String(rounded) : rounded.toExponential().replace("e+", "e");
}

/** An element from "name.class.class". Strings among its children stay text. */
function element(selector, ...children) {
  const [name, ...classes] = selector.split(".");
  const made = document.createElement(name);
  made.classList.add(...classes);
  made.append(...children.filter(Boolean));
  return made;
}

function linkButton(text, action) {
  return Object.assign(element("button.link", text), { onclick: action });
}

/** Plotly reads tags and entities in a label. */
function plotlyText(text) {
  return text.replace(/[&<>%$]/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** The bins of rounds behind a series by round. */
function binsOf(run, step) {
  return Array.from({ length: Math.ceil(run.rounds / step) }, (_, i) => {
    const [start, end] = [i * step, Math.min(run.rounds, (i + 1) * step)];
    const label = end - start > 1 ? `rounds ${start}–${end - 1}` : `round ${start}`;
    return { start, end, middle: (start + end) / 2, label };
  });
}
