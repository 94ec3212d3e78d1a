// Each plant's state. What is in view is thinned to the chart's width afresh at each zoom.

/** The points in view as {first, last, low, high}, in positions. */
function statePoints(run, series, state, states, most) {
  const length = run.rounds * run.symbols;
  const from = Math.max(0, Math.floor(view.span[0] * run.symbols));
  const to = Math.min(length, Math.ceil(view.span[1] * run.symbols) + 1);
  let source = { start: 0, step: series.step, low: unpackRow(series.low, state, states) };
  source.high = series.high ? unpackRow(series.high, state, states) : source.low;
  for (const [start, packed] of series.closeUps ?? []) {
    const exact = unpackRow(packed, state, states);
    if (start <= from && to <= start + exact.length) {
      source = { start, step: 1, low: exact, high: exact };
    }
  }
  const { start, step } = source;
  const [begin, end] = [Math.floor((from - start) / step), Math.ceil((to - start) / step)];
  const merged = Math.max(1, Math.ceil((end - begin) / most));
  const points = [];
  for (let i = begin; i < end && from < to; i += merged) {
    const stop = Math.min(end, i + merged);
    let [low, high] = [Infinity, -Infinity];
    for (let j = i; j < stop; j++) {
      low = Math.min(low, source.low[j]);
      high = Math.max(high, source.high[j]);
    }
    const last = Math.min(length, start + stop * step) - 1;
    points.push({ first: start + i * step, last, low, high });
  }
  return points;
}

function stateTrace(scale, run, points, tint, name) {
  const moment = (at) => `round ${Math.floor(at / run.symbols)}, symbol ${at % run.symbols}`;
  const trace = { type: "scatter", name, hoverinfo: "text", line: { color: tint, width: 1.2 } };
  if (points.every(({ first, last, low, high }) => first === last && low === high)) {
    return {
      ...trace,
      mode: points.length <= 120 ? "lines+markers" : "lines",
      marker: { size: 4 },
      x: points.map(({ first }) => first / run.symbols),
      y: points.map(({ low }) => scale.of(low)),
      hovertext: points.map(({ first, low }) => `${moment(first)}<br>${name} = ${number(low)}`),
    };
  }
  // A band: along the greatest values, and back along the least.
  const corners = (side) =>
    points.flatMap((point) => {
      const symbols = counted(point.last - point.first + 1, "symbol");
      const range = `${name} from ${number(point.low)} to ${number(point.high)}`;
      const text = `${symbols} from ${moment(point.first)}<br>${range}`;
      return [point.first, point.last].map((at) => [at / run.symbols, scale.of(point[side]), text]);
    });
  const outline = [...corners("high"), ...corners("low").reverse()];
  return {
    ...trace,
    mode: "lines",
    fill: "toself",
    fillcolor: `${tint}70`,
    hoveron: "points",
    line: { color: tint, width: 1, simplify: false },
    x: outline.map((corner) => corner[0]),
    y: outline.map((corner) => corner[1]),
    hovertext: outline.map((corner) => corner[2]),
  };
}

function selfControlShade(run, { step, outcome }) {
  const outcomes = unpack(outcome);
  const path = binsOf(run, step)
    .map(({ start, end }) => [Math.max(start, view.span[0]), Math.min(end, view.span[1])])
    .filter(([start, end], i) => outcomes[i] >= FIRST_SELF_CONTROL && start < end)
    .map(([start, end]) => `M${start},0L${end},0L${end},1L${start},1Z`)
    .join("");
  const style = { fillcolor: colour("shade"), opacity: 0.5, line: { width: 0 }, layer: "below" };
  return path ? [{ type: "path", path, yref: "paper", ...style }] : [];
}

function drawState(width, series, plant, twin) {
  const { run, other } = view;
  const lines = [];
  for (const [owner, own, states] of [
    [other, twin?.state, twin?.states],
    [run, series, plant?.states ?? 1],
  ]) {
    for (let state = 0; own && state < states; state++) {
      const points = statePoints(owner, own, state, states, width / Math.sqrt(states));
      const name = states > 1 ? `x[${state}]` : "x";
      if (owner === run) lines.push([run, points, seriesColour(state), name]);
      else lines.push([other, points, colour("other"), `${name} of ${view.otherLabel}`]);
    }
  }
  const scale = stateScale(lines.flatMap(([, points]) => points), byId("state-scale").value);
  const traces = lines.map((line) => stateTrace(scale, ...line));
  const shapes = plant ? selfControlShade(run, plant.byRound) : [];
  const isMarked = plant && plant.faults.length + plant.trips.length > 0;
  if (isMarked) {
    traces.push(markTrace(run, plant.faults, "firing", "triangle-down", colour("fault"), 0.3));
    traces.push(markTrace(run, plant.trips, "trip", "x", colour("failed"), 0.7));
  }
  if (report.difference) shapes.push(rule("x", differencePosition() / run.symbols, colour("ink")));
  const yaxis = { ...scale.axis, domain: [0, isMarked ? 0.86 : 1] };
  const yaxis2 = { domain: [0.86, 1], range: [0, 1], visible: false, fixedrange: true };
  return { traces, layout: { shapes, yaxis, ...(isMarked && { yaxis2 }) } };
}

function differencePosition() {
  return report.difference.round * view.run.symbols + (report.difference.symbol ?? 0);
}

function showStates() {
  const { run, other, plants } = view;
  const container = clearCharts(byId("state-charts"));
  const hasLapse = ({ plant }) => Math.max(...unpack(plant.byRound.outcome)) >= FIRST_SELF_CONTROL;
  byId("state").querySelector(".controls").hidden = !run.overview;
  byId("state-legend").replaceChildren(
    ...legendItems([
      plants.some(hasLapse) && ["■", colour("shade"), "not under remote control"],
      plants.some(({ plant }) => plant.faults.length) && ["▼", colour("fault"), "fault"],
      plants.some(({ plant }) => plant.trips.length) && ["✕", colour("failed"), "trip"],
      other?.overview && ["━", colour("other"), view.otherLabel],
      report.difference && ["╎", colour("ink"), "where the runs part"],
    ]),
  );
  if (!run.overview) {
    const text = "This run has no trace. Run it with run.trace = true to see each plant's state.";
    container.append(element("p.panel", text));
    return;
  }
  if (run.plantCount > MOST_SHOWN) {
    const title = `All ${whole(run.plantCount)} plants together`;
    addChart(container, { title, height: 190, draw: (width) => drawState(width, run.overview) });
  }
  for (const { place, name, plant } of plants) {
    const { step } = plant.state;
    const states = [...Array(plant.states).keys()].map((i) => ["━", seriesColour(i), `x[${i}]`]);
    addChart(container, {
      title: name,
      extras: [
        linkButton(`peak ${plant.cells.at(-1)}`, () => zoomToPosition(plant.peakAt)),
        step > 1 && element("span.hint", `kept as the bounds of every ${whole(step)} symbols`),
      ],
      legend: plant.states > 1 ? states : [],
      height: plant.states > 1 ? 240 : 190,
      draw: (width) => drawState(width, plant.state, plant, other?.plants[place]),
    });
  }
}
