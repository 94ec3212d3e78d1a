// The report's data, and what the reader has chosen of it.

const report = JSON.parse(document.getElementById("report-data").textContent);
const FIRST_SELF_CONTROL = report.outcomes.indexOf("left out");

// Beside a run with longer rounds, a run leaves the end of each round blank.
const areTimed = report.runs.every((run) => run.slotSeconds);
const unitOf = (run) => (areTimed ? run.slotSeconds : 1);
const longest = Math.max(...report.runs.map((run) => run.symbols * unitOf(run)));
for (const run of report.runs) run.symbolsAcross = Number((longest / unitOf(run)).toPrecision(12));

const view = {
  place: 0, // of the run shown
  shown: [], // places in report.names
  range: null, // in rounds; null is the whole run
  get run() { return report.runs[this.place]; },
  get other() { return report.runs[1 - this.place]; },
  get otherLabel() { return `run ${"BA"[this.place]}`; },
  get rounds() { return Math.max(...report.runs.map((run) => run.rounds)); },
  get span() { return this.range ?? [0, this.rounds]; },
  get plants() { return this.plantsAt(this.shown); },
  plantsAt(places) {
    return [...places]
      .map((place) => ({ place, name: report.names[place], plant: this.run.plants[place] }))
      .filter(({ plant }) => plant)
      .sort((a, b) => a.plant.index - b.plant.index);
  },
};

const unpacked = new Map();

/** The inverse of encodings.pack. A value that does not exist is NaN. */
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

/** The positions in view as [from, to]: one for each round, if its blank end is wide enough to see. */
function stretchesInView(run, most, beyond = 0) {
  const from = Math.max(0, Math.floor(positionAt(run, view.span[0])));
  const to = Math.min(run.rounds * run.symbols, Math.ceil(positionAt(run, view.span[1])) + beyond);
  const [first, end] = [Math.floor(from / run.symbols), Math.ceil(to / run.symbols)];
  if (from >= to) return [];
  if (run.symbolsAcross === run.symbols || end - first > most / 4) return [[from, to]];
  return Array.from({ length: end - first }, (_, i) => {
    const start = (first + i) * run.symbols;
    return [Math.max(from, start), Math.min(to, start + run.symbols)];
  });
}

/** The bins of rounds behind a series by round. */
function binsOf(run, step) {
  return Array.from({ length: Math.ceil(run.rounds / step) }, (_, i) => {
    const [start, end] = [i * step, Math.min(run.rounds, (i + 1) * step)];
    const label = end - start > 1 ? `rounds ${start}–${end - 1}` : `round ${start}`;
    return { start, end, middle: (start + end) / 2, label };
  });
}
