// A chart for each chosen plant: its outputs or states, and below them its cost and mode by round.

const WINDOW_S = 8; // the automatic window is the first round number of rounds that lasts so long
const MOST_ROUNDS = 100;

function roundsShown() {
  const { rounds, wall_seconds: seconds } = view.state ?? {};
  const automatic = rounds ? roundNumber(Math.min(MOST_ROUNDS, (WINDOW_S * rounds) / seconds)) : 2;
  return Number(byId("window").value) || Math.max(2, automatic);
}

const lineName = ({ name, low }, line) => (low.length > 1 ? `${name}[${line}]` : name);

function referenceTrace(scale, reference, line, tint) {
  const corners = [...reference, [view.state.charts.end, reference.at(-1)[1]]];
  return {
    type: "scatter",
    mode: "lines",
    x: corners.map(([position]) => position / view.run.symbols),
    y: corners.map(([, value]) => scale.of(value[line])),
    line: { color: tint, width: 1.2, dash: "dash", shape: "hv" },
    hovertext: corners.map(([, value]) => `reference ${number(value[line])}`),
    hoverinfo: "text",
  };
}

/** A line through each bin's two bounds, which is much quicker to draw than the report's band. */
function lineTrace(scale, signal, bounds, line) {
  const { start, step } = signal;
  const [positions, values] = [[], []];
  bounds.forEach(({ low, high }, i) => {
    const isFalling = values.at(-1) > (low + high) / 2;
    for (const [half, value] of (step === 1
      ? [low]
      : isFalling
        ? [high, low]
        : [low, high]
    ).entries()) {
      positions.push((start + (i + half / 2) * step) / view.run.symbols);
      values.push(value);
    }
  });
  return {
    type: "scatter",
    mode: "lines",
    x: positions,
    y: values.map(scale.of),
    customdata: values,
    line: { color: seriesColour(line), width: 1.3, simplify: false },
    hovertemplate: `${lineName(signal, line)} = %{customdata:.4g}<extra></extra>`,
  };
}

function signalTraces(signal, reference) {
  const lines = signal.low.map((lows, line) =>
    lows.map((low, i) => ({ low: low ?? NaN, high: signal.high[line][i] ?? NaN })),
  );
  const scale = stateScale(lines.flat(), "auto", signal.name);
  const traces = lines.map((bounds, line) => lineTrace(scale, signal, bounds, line));
  const tintOf = (line) => (lines.length > 1 ? seriesColour(line) : colour("ink"));
  const references = reference.length
    ? lines.map((_, line) => referenceTrace(scale, reference, line, tintOf(line)))
    : [];
  return { traces: [...references, ...traces], axis: scale.axis };
}

function stretchesOfOneMode(rounds) {
  const stretches = [];
  for (const { round, outcome } of rounds) {
    if (stretches.at(-1)?.outcome !== outcome) stretches.push({ outcome, start: round });
    const { start } = stretches.at(-1);
    const label = start === round ? `round ${round}` : `rounds ${start}–${round}`;
    Object.assign(stretches.at(-1), { end: round + 1, middle: (start + round + 1) / 2, label });
  }
  return stretches;
}

/** Each round's cost, over a band in the colour of its mode. */
function roundTraces(rounds, theory) {
  const tints = view.run.outcomes.map((_, outcome) => colour(`outcome-${outcome}`));
  const stretches = stretchesOfOneMode(rounds);
  const outcomes = stretches.map(({ outcome }) => outcome);
  const say = (outcome) => view.run.outcomes[outcome];
  const modes = bars(
    stretches,
    outcomes,
    outcomes.map((outcome) => tints[outcome]),
    say,
  );
  const costs = rounds.map(({ cost }) => (cost > 0 ? cost : null));
  const dots = {
    type: "scatter",
    mode: costs.filter(Boolean).length > 20 ? "lines" : "lines+markers",
    yaxis: "y3",
    x: rounds.map(({ round }) => round + 0.5),
    y: costs,
    line: { color: colour("soft"), width: 1 },
    marker: { size: 4 },
    hovertext: rounds.map(({ round }, i) => `round ${round}<br>cost ${figure(costs[i])}`),
    hoverinfo: "text",
  };
  const powers = [...costs, theory].filter(Boolean).map(Math.log10);
  const [low, high] = powers.length ? [Math.min(...powers), Math.max(...powers)] : [0, 0];
  const ticks = [Math.floor(low), Math.max(Math.ceil(high), Math.floor(low) + 1)];
  const room = 0.15 * (ticks[1] - ticks[0]);
  const axis = {
    type: "log",
    range: [ticks[0] - room, ticks[1] + room],
    tickvals: ticks.map((power) => 10 ** power),
    ticktext: ticks.map((power) => number(10 ** power)),
  };
  return { traces: [{ ...modes, y: outcomes.map(() => 1), yaxis: "y4" }, dots], axis };
}

function drawPlant(place) {
  const { signal, reference, rounds } = view.state.charts.plants[place];
  const theory = view.state.plants[place].predicted_cost;
  const lines = signal ? signalTraces(signal, reference) : { traces: [] };
  const byRound = roundTraces(rounds, theory);
  const firings = rounds
    .filter((each) => each.firings)
    .map((each) => [each.round, each.first_firing, each.firings]);
  const trips = rounds
    .filter((each) => each.tripped)
    .map((each) => [each.round, each.trip_symbol, 1]);
  const traces = [
    ...lines.traces,
    ...byRound.traces,
    markTrace(view.run, firings, "firing", "triangle-down", colour("fault"), 0.5),
    markTrace(view.run, trips, "trip", "x", colour("failed"), 0.5),
  ];
  const unmeasured = { automargin: false, tickangle: 0, ticklabeloverflow: "allow" }; // measuring labels is slow
  const titled = (text) => ({ title: { text }, ...unmeasured });
  const hidden = { range: [0, 1], visible: false, fixedrange: true };
  const costAxis = {
    ...byRound.axis,
    ...titled("cost"),
    gridcolor: colour("rule"),
    fixedrange: true,
  };
  const theoryLine = {
    ...rule("y", theory),
    yref: "y3",
    line: { color: colour("other"), width: 1.5, dash: "dot" },
  };
  const layout = {
    dragmode: false,
    margin: { l: 60, r: 14, t: 4, b: 36 },
    xaxis: { ...unmeasured, anchor: "y4", fixedrange: true },
    yaxis: {
      ...lines.axis,
      ...unmeasured,
      domain: [0.33, 0.94],
      visible: Boolean(signal),
    },
    yaxis2: { ...hidden, domain: [0.94, 1] },
    yaxis3: { ...costAxis, domain: signal ? [0.06, 0.26] : [0.14, 0.9], ticklabelstandoff: 3 },
    yaxis4: { ...hidden, domain: [0, signal ? 0.035 : 0.1] },
    shapes: theory > 0 ? [theoryLine] : [],
  };
  return { traces, layout };
}

function addPlantChart(place) {
  const name = view.run.plants[place];
  const holder = element("div");
  const parts = {
    mode: element("span.badge"),
    verdict: element("span.badge"),
    cost: element("span.hint"),
    buttons: faultButtons(name),
  };
  const chart = addChart(holder, {
    title: name,
    extras: Object.values(parts),
    height: view.run.has_trace ? 270 : 130,
    draw: () => drawPlant(place),
  });
  const { signal } = view.state.charts.plants[place];
  const lines = signal?.low.length > 1 ? signal.low : [];
  const legend = lines.map((_, line) => ["━", seriesColour(line), lineName(signal, line)]);
  holder.querySelector(".legend").append(...legendItems(legend));
  return Object.assign(holder, { parts, chart });
}

function updatePlantChart({ parts, chart }, place) {
  const { why, last_cost: cost, predicted_cost: theory } = view.state.plants[place];
  setBadge(parts.mode, ...modeOf(place));
  setBadge(parts.verdict, ...verdictOf(place));
  Object.assign(parts.verdict, { title: why, hidden: !isTroubled(place) });
  setText(parts.cost, `cost ${figure(cost)}${theory == null ? "" : `, theory ${number(theory)}`}`);
  updateFaultButtons(parts.buttons, view.run.plants[place]);
  const { span, end } = view.state.charts;
  const version = `${span} ${end} ${view.state.rounds}`;
  chart.isStale ||= version !== chart.version;
  chart.version = version;
}

function showCharts() {
  const container = byId("charts");
  const places = Object.keys(view.state.charts.plants)
    .map(Number)
    .filter((place) => view.charted.includes(place));
  for (const holder of container.children) if (!places.includes(holder.key)) clearCharts(holder);
  showItems(container, places, (place) => place, addPlantChart, updatePlantChart);
  drawChartsInSight();
}

/** Drawing is most of the browser's work, and may share a host with a paced run. */
function drawChartsInSight() {
  for (const chart of charts) {
    const { top, bottom } = chart.node.getBoundingClientRect();
    const isResized = chart.node.layout?.width !== chart.node.clientWidth;
    if (bottom > 0 && top < innerHeight && (chart.isStale || isResized)) drawChart(chart);
  }
}

function showChartLegend() {
  byId("chart-legend").replaceChildren(
    ...legendItems([
      view.run.has_reference && ["╍", colour("ink"), "reference"],
      ["▼", colour("fault"), "fault"],
      ["✕", colour("failed"), "trip"],
      ["┈", colour("other"), "cost in theory"],
      ...view.run.outcomes.map((label, outcome) => ["■", colour(`outcome-${outcome}`), label]),
    ]),
    view.run.has_trace ? "" : "With run.trace = true, each plant's state is drawn too.",
  );
}
