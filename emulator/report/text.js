// Elements, colours and numbers as text. The live page uses these too.

const MOST_SHOWN = 8;

const byId = (id) => document.getElementById(id);
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const seriesColour = (index) => colour(`series-${index % MOST_SHOWN}`);
const whole = new Intl.NumberFormat("en").format;
const counted = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;

function number(value) {
  const rounded = Number(value.toPrecision(4));
  const isPlain = rounded === 0 || (Math.abs(rounded) >= 1e-3 && Math.abs(rounded) < 1e5);
  return isPlain ? String(rounded) : rounded.toExponential().replace("e+", "e");
}

const TIME_UNITS = [["s", 1], ["ms", 1e-3], ["µs", 1e-6], ["ns", 1e-9]];

function timeUnit(seconds) {
  return TIME_UNITS.find(([, size]) => seconds >= size * 0.999) ?? TIME_UNITS.at(-1);
}

/** So many slots, in seconds if the run has a sample time. */
function lengthText({ slotSeconds }, slots) {
  if (!slotSeconds) return counted(slots, "symbol");
  const [unit, size] = timeUnit(slots * slotSeconds || 1);
  return `${Number(((slots * slotSeconds) / size).toPrecision(12))} ${unit}`;
}

function momentText(run, round, symbol) {
  if (symbol < 0) return `the handshake of round ${round}`;
  if (run.slotSeconds) return `${lengthText(run, symbol)} into round ${round}`;
  return `round ${round}, symbol ${symbol}`;
}

const positionText = (run, at) => momentText(run, Math.floor(at / run.symbols), at % run.symbols);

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
