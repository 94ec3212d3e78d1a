// Each plant's state. What is in view is thinned to the chart's width afresh at each zoom.

const NEAR_LIMIT = 3; // a limit is drawn if the signal comes within this factor of it

/** The points in view as {first, last, low, high}, in positions. `opens` starts a new line. */
function statePoints(run, series, state, states, most) {
  const stretches = stretchesInView(run, most, 1); // so that a line reaches the edge
  return stretches.flatMap(([from, to]) => {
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
    const merged = Math.max(1, Math.ceil((stretches.at(-1)[1] - stretches[0][0]) / step / most));
    // A bin may reach beyond the view, but not into another round's stretch.
    const [least, limit] = stretches.length > 1 ? [from, to] : [0, run.rounds * run.symbols];
    const points = [];
    for (let i = begin; i < end; i += merged) {
      const stop = Math.min(end, i + merged);
      let [low, high] = [Infinity, -Infinity];
      for (let j = i; j < stop; j++) {
        low = Math.min(low, source.low[j]);
        high = Math.max(high, source.high[j]);
      }
      const first = Math.max(least, start + i * step);
      const last = Math.min(limit, start + stop * step) - 1;
      points.push({ first, last, low, high, opens: i === begin });
    }
    return points;
  });
}

function stateTrace(scale, run, points, tint, name) {
  const isExact = points.every(({ first, last, low, high }) => first === last && low === high);
  const corners = (side) => (point) => {
    const when = positionText(run, point.first);
    const range = `${name} from ${number(point.low)} to ${number(point.high)}`;
    const text = isExact
      ? `${when}<br>${name} = ${number(point.low)}`
      : `${lengthText(run, point.last - point.first + 1)} from ${when}<br>${range}`;
    const positions = isExact ? [point.first] : [point.first, point.last];
    return positions.map((at) => [axisAt(run, at), scale.of(point[side]), text]);
  };
  const lines = [];
  for (const point of points) point.opens ? lines.push([point]) : lines.at(-1).push(point);
  // A band goes along the greatest values, and back along the least.
  const outline = lines.flatMap((line, i) => [
    ...(i ? [[null, null, ""]] : []),
    ...line.flatMap(corners("high")),
    ...(isExact ? [] : line.flatMap(corners("low")).reverse()),
  ]);
  const band = { fill: "toself", fillcolor: `${tint}70`, hoveron: "points" };
  return {
    type: "scatter",
    name,
    mode: isExact && points.length <= 120 ? "lines+markers" : "lines",
    line: { color: tint, width: isExact ? 1.2 : 1, simplify: isExact },
    ...(isExact ? { marker: { size: 4 } } : band),
    x: outline.map((corner) => corner[0]),
    y: outline.map((corner) => corner[1]),
    hovertext: outline.map((corner) => corner[2]),
    hoverinfo: "text",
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

/** The trips in view whose state is known, as {at, state, value}. */
function crossingsInView(run, plant) {
  return (plant?.trips ?? [])
    .filter((mark) => mark.length > 3)
    .map(([round, symbol, , state, value]) => {
      return { at: round + Math.max(0, symbol + 1) / symbolsAcross(run), state, value };
    })
    .filter(({ at }) => view.span[0] <= at && at <= view.span[1]);
}

/** The trip limits that a state comes near, as {state, level}. */
function limitsInView(plant, pointsByState, crossings) {
  return (plant ? numbersOf(plant.limits) : []).flatMap((limit, state) => {
    const values = pointsByState[state].flatMap(({ low, high }) => [low, high]);
    values.push(...crossings.filter((each) => each.state === state).map(({ value }) => value));
    const isNear = (level) => values.some((value) => (NEAR_LIMIT * value) / level >= 1);
    return [limit, -limit].filter(isNear).map((level) => ({ state, level }));
  });
}

function limitTrace(scale, states, { state, level }) {
  const tint = states > 1 ? seriesColour(state) : colour("failed");
  const corners = view.span.map((at) => [at, level]);
  const trace = dashedTrace(corners, tint, limitName(state, states), "dash");
  return { ...trace, y: trace.y.map(scale.of) };
}

const limitName = (state, states) => `trip limit of ${columnName("x", state, states)}`;

function limitLabel(scale, states, { state, level }, place) {
  return {
    text: `${limitName(state, states)}: ${number(level)}`,
    xref: "paper",
    x: (place % 4) / 4, // so that two limits that are near each other can both be read
    xanchor: "left",
    y: scale.of(level),
    yanchor: level > 0 ? "bottom" : "top",
    borderpad: 0,
    showarrow: false,
    bgcolor: `${colour("panel")}b0`,
    font: { color: colour("ink") },
  };
}

function crossingTrace(scale, states, crossings) {
  return {
    type: "scatter",
    mode: "markers",
    name: "crossing",
    x: crossings.map(({ at }) => at),
    y: crossings.map(({ value }) => scale.of(value)),
    marker: { symbol: "x", size: 9, color: colour("failed") },
    hovertext: crossings.map(({ state, value }) => {
      return `${columnName("x", state, states)} reached ${number(value)}, and it tripped`;
    }),
    hoverinfo: "text",
  };
}

function drawState(width, series, plant, twin) {
  const { run, other } = view;
  const pointsOf = (owner, own, states) => {
    const most = width / Math.sqrt(states);
    const length = own ? states : 0;
    return Array.from({ length }, (_, state) => statePoints(owner, own, state, states, most));
  };
  const states = plant?.states ?? 1;
  const ours = pointsOf(run, series, states);
  const theirs = pointsOf(other, twin?.state, twin?.states);
  const crossings = crossingsInView(run, plant);
  const limits = limitsInView(plant, ours, crossings);
  const levels = [...limits.map(({ level }) => level), ...crossings.map(({ value }) => value)];
  const scale = stateScale([...theirs, ...ours].flat(), byId("state-scale").value, "x", levels);
  const traces = [
    ...theirs.map((points, i) => {
      const name = `${columnName("x", i, theirs.length)} of ${view.otherLabel}`;
      return stateTrace(scale, other, points, colour("other"), name);
    }),
    ...ours.map((points, i) => {
      return stateTrace(scale, run, points, seriesColour(i), columnName("x", i, states));
    }),
    ...limits.map((limit) => limitTrace(scale, states, limit)),
    ...(crossings.length ? [crossingTrace(scale, states, crossings)] : []),
  ];
  const shapes = plant ? selfControlShade(run, plant.byRound) : [];
  if (report.difference) shapes.push(rule("x", axisAt(run, differencePosition()), colour("ink")));
  const annotations = limits.map((limit, place) => limitLabel(scale, states, limit, place));
  return { traces, layout: { shapes, annotations, yaxis: scale.axis } };
}

function differencePosition() {
  return report.difference.round * view.run.symbols + (report.difference.symbol ?? 0);
}

function addStateChart(container, { place, name, plant }) {
  const { run, other } = view;
  const { step } = plant.state;
  const states = [...Array(plant.states).keys()].map((i) => ["━", seriesColour(i), `x[${i}]`]);
  const chart = addMarkedChart(container, markRows(run, plant), {
    title: name,
    extras: [
      linkButton(`peak ${plant.cells.at(-1)}`, () => zoomToPosition(plant.peakAt)),
      step > 1 && element("span.hint", `kept as the bounds of every ${lengthText(run, step)}`),
    ],
    legend: plant.states > 1 ? states : [],
    height: plant.states > 1 ? 260 : 190,
    draw: (width) => drawState(width, plant.state, plant, other?.plants[place]),
  });
  chart.onClick = ({ customdata: mark }) => mark && goToMoment(place, mark[0], mark[1]);
  chart.node.parentNode.dataset.place = place;
  if (plant.trip) {
    const { at, when, words } = plant.trip;
    const link = linkButton(when, () => goToMoment(place, ...at));
    chart.node.before(element("p.hint.trip", "First trip, ", link, `: ${words}.`));
  }
}

function showStates() {
  const { run, other, plants } = view;
  const container = clearCharts(byId("state-charts"));
  const hasLapse = ({ plant }) => Math.max(...unpack(plant.byRound.outcome)) >= FIRST_SELF_CONTROL;
  byId("state").querySelector(".controls").hidden = !run.overview;
  byId("state-legend").replaceChildren(
    ...legendItems([
      plants.some(hasLapse) && ["■", colour("shade"), "not under remote control"],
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
    const draw = (width) => drawState(width, run.overview);
    addMarkedChart(container, markRows(run), { title, height: 190, draw });
  }
  for (const each of plants) addStateChart(container, each);
}
