// Outputs against their references, inputs against their limits, and the table of steps.

const MOST_STAIRS = 4000;

const columnName = (signal, column, columns) => (columns > 1 ? `${signal}[${column}]` : signal);

/** A column of the reference in view, as corners, each a place on the axis and a value. */
function referenceCorners({ starts, values, period }, column, columns) {
  const { run } = view;
  const levels = unpackRow(values, column, columns);
  const [from, to] = view.span.map((at) => positionAt(run, Math.min(run.rounds, at)));
  const level = (begin, end, value) => [[axisAt(run, begin), value], [axisUpTo(run, end), value]];
  if (starts.length === 1 || ((to - from) / period) * starts.length > MOST_STAIRS) {
    const gap = [null, null];
    return [...new Set(levels)].flatMap((value) => [...level(from, to, value), gap]);
  }
  const corners = [];
  for (let offset = Math.floor(from / period) * period; offset < to; offset += period) {
    starts.forEach((start, i) => {
      const [begin, end] = [offset + start, offset + (starts[i + 1] ?? period)];
      if (end > from && begin < to) corners.push(...level(begin, end, levels[i]));
    });
  }
  return corners;
}

function dashedTrace(corners, tint, name, dash) {
  return {
    type: "scatter",
    mode: "lines",
    name,
    x: corners.map(([at]) => at),
    y: corners.map(([, value]) => value),
    line: { color: tint, width: 1.4, dash, shape: "hv" },
    hovertext: corners.map(([at, value]) => (at === null ? "" : `${name} = ${number(value)}`)),
    hoverinfo: "text",
  };
}

/** One column of a signal, with the other run's behind it. Returns its points too. */
function columnTraces(width, plant, twin, signal, column) {
  const linear = { of: (value) => value };
  const traces = [];
  let points;
  for (const [run, owner] of [[view.other, twin], [view.run, plant]]) {
    const [series, columns] = seriesOf(owner, signal);
    if (!series || column >= columns) continue;
    const name = columnName(signal, column, columns);
    points = statePoints(run, series, column, columns, width);
    const own = [seriesColour(signal === "u" ? 2 : 0), name];
    const look = owner === plant ? own : [colour("other"), `${name} of ${view.otherLabel}`];
    traces.push(stateTrace(linear, run, points, ...look));
  }
  return { traces, points };
}

function seriesOf(plant, signal) {
  if (signal === "x") return [plant?.state, plant?.states];
  return [plant?.loop?.[signal], plant?.loop?.[signal === "u" ? "inputs" : "outputs"]];
}

/** The 2% band of each step, in the round that its row zooms to. */
function bandShapes(steps, column) {
  const style = { fillcolor: colour("held"), opacity: 0.18, line: { width: 0 }, layer: "below" };
  const [from, to] = view.span.map((at) => positionAt(view.run, at));
  return steps
    .filter(({ output, span }) => output === column && span[0] < to && span[1] > from)
    .filter(({ span }) => to - from <= Math.max(3 * (span[1] - span[0]), view.run.symbols + 1))
    .map(({ span, band }) => {
      const [x0, x1] = [axisAt(view.run, span[0]), axisUpTo(view.run, span[1])];
      return { type: "rect", x0, x1, y0: band[0], y1: band[1], ...style };
    });
}

function drawOutput(width, plant, twin, signal, column) {
  const { traces } = columnTraces(width, plant, twin, signal, column);
  const { reference, steps } = plant.loop;
  if (reference) {
    const corners = referenceCorners(reference, column, seriesOf(plant, signal)[1]);
    traces.push(dashedTrace(corners, colour("ink"), "reference", "dot"));
  }
  const shapes = [...selfControlShade(view.run, plant.byRound), ...bandShapes(steps, column)];
  return { traces, layout: { shapes, yaxis: { nticks: 5 } } };
}

function drawInput(width, plant, twin, column) {
  const { traces, points } = columnTraces(width, plant, twin, "u", column);
  const limits = plant.loop.limits ? unpackRow(plant.loop.limits, column, plant.loop.inputs) : [];
  const least = Math.min(...points.map(({ low }) => low));
  const most = Math.max(...points.map(({ high }) => high));
  const saturated = [];
  limits.forEach((limit, side) => {
    const gap = side ? limit - most : least - limit;
    if (!(gap <= (NEAR_LIMIT - 1) * (most - least))) return;
    traces.push(dashedTrace(view.span.map((at) => [at, limit]), colour("failed"), "limit", "dash"));
    const reaching = points.filter(({ low, high }) => (side ? high >= limit : low <= limit));
    saturated.push(...reaching.map(({ first, last }) => [axisAt(view.run, (first + last) / 2), limit]));
  });
  if (saturated.length) {
    const marker = { color: colour("failed"), size: 6 };
    traces.push({ ...dashedTrace(saturated, marker.color, "saturated"), mode: "markers", marker });
  }
  const shapes = selfControlShade(view.run, plant.byRound);
  return { traces, layout: { shapes, yaxis: { nticks: 5 } } };
}

function stepTable({ steps, stepCount }) {
  const heads = ["Step", "Overshoot", "Settling time", "Worst overshoot", "Settled", "Tripped"];
  const rows = steps.map(({ span, cells: [name, ...figures] }) => {
    const margin = Math.min(span[0] % view.run.symbols, (span[1] - span[0]) / 50);
    const range = [span[0] - margin, span[1] - 1].map((at) => axisAt(view.run, at));
    const cells = [linkButton(name, () => zoomTo(range)), ...figures];
    return element("tr", ...cells.map((cell) => element("td", cell)));
  });
  const head = element("thead", element("tr", ...heads.map((text) => element("th", text))));
  const unlisted = counted(stepCount - steps.length, "step");
  const rest = `This leaves out ${unlisted}; RunResult.step_responses gives all.`;
  return [
    rows.length && element("div.scrolls", element("table", head, element("tbody", ...rows))),
    stepCount > steps.length && element("p.hint", rest),
  ];
}

function limitHint({ limits, inputs }, column) {
  const [low, high] = unpackRow(limits, column, inputs);
  const bounds = [`at least ${number(low)}`, `at most ${number(high)}`];
  const text = bounds.filter((_, side) => Number.isFinite([low, high][side])).join(" and ");
  return text && element("span.hint", `limited to ${low === -high ? `±${number(high)}` : text}`);
}

function addLoopCharts(container, name, plant, twin) {
  const { loop } = plant;
  const [signal, noun] = loop.outputs ? ["y", "output"] : ["x", "state"];
  const columns = loop.outputs || "reference" in loop ? seriesOf(plant, signal)[1] : 0;
  if (loop.stepCount) {
    const caption = element("figcaption", element("h3", element("bdi", `${name}: steps`)));
    container.append(element("figure", caption, ...stepTable(loop)));
  }
  const undrawn = "its reference has too many steps to draw";
  for (let column = 0; column < columns; column++) {
    addMarkedChart(container, markRows(view.run, plant), {
      title: `${name}: ${noun} ${columnName(signal, column, columns)}`,
      extras: [loop.reference === null && element("span.hint", undrawn)],
      legend: [loop.reference && ["┅", colour("ink"), "reference"]],
      height: columns > 2 ? 150 : 200,
      draw: (width) => drawOutput(width, plant, twin, signal, column),
    });
  }
  for (let column = 0; column < loop.inputs; column++) {
    addChart(container, {
      title: `${name}: input ${columnName("u", column, loop.inputs)}`,
      extras: [loop.limits && limitHint(loop, column)],
      legend: [loop.saturates && ["●", colour("failed"), "saturated"]],
      height: 150,
      draw: (width) => drawInput(width, plant, twin, column),
    });
  }
}

function showLoops() {
  const container = clearCharts(byId("loop-charts"));
  const plants = view.plants.filter(({ plant }) => plant.loop);
  byId("loops").hidden = byId("to-loops").hidden = !plants.length;
  byId("steps-hint").hidden = !plants.some(({ plant }) => plant.loop.stepCount);
  for (const { place, name, plant } of plants) {
    addLoopCharts(container, name, plant, view.other?.plants[place]);
  }
}
