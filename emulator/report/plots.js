// What all charts share: their frame, their look, and one zoom over the rounds.
// The live page uses this too, with a `view` of its own.

const charts = new Set();
const NARROWEST_SYMBOLS = 8;

/** How many of a run's symbols a round of the axis spans: more than it has, beside a longer run. */
const symbolsAcross = (run) => run.symbolsAcross ?? run.symbols;

/** Where a position begins on the axis, which counts rounds. */
function axisAt(run, position) {
  const round = Math.floor(position / run.symbols);
  return round + (position - round * run.symbols) / symbolsAcross(run);
}

/** Where the position before `end` ends, which may be short of the next round. */
const axisUpTo = (run, end) => axisAt(run, end - 1) + 1 / symbolsAcross(run);

function positionAt(run, at) {
  const round = Math.floor(at);
  return round * run.symbols + Math.min(run.symbols, (at - round) * symbolsAcross(run));
}

/** A legend from [symbol, colour, text] entries. */
function legendItems(entries) {
  return entries.filter(Boolean).map(([symbol, tint, text]) => {
    const key = element("i", symbol);
    key.style.color = tint;
    return element("span", key, element("bdi", text));
  });
}

function clearCharts(container) {
  for (const chart of charts) {
    if (container.contains(chart.node)) {
      Plotly.purge(chart.node);
      charts.delete(chart);
    }
  }
  container.replaceChildren();
  return container;
}

/** `draw(width)` gives {traces, layout}, and is asked again after each zoom. */
function addChart(container, { title, extras = [], legend = [], height, byRound = true, draw }) {
  const node = element("div");
  node.style.height = `${height}px`;
  const key = element("span.legend", ...legendItems(legend));
  const caption = element("figcaption", element("h3", element("bdi", title)), ...extras, key);
  container.append(element("figure", caption, node));
  const chart = { node, height, byRound, draw, isStale: true };
  charts.add(chart);
  return chart;
}

function drawChart(chart) {
  const width = chart.node.clientWidth;
  const { traces, layout = {} } = chart.draw(width);
  const axis = {
    gridcolor: colour("rule"),
    zerolinecolor: colour("rule"),
    ticklabelstandoff: 3,
  };
  const isNew = !chart.node.data;
  Plotly.react(
    chart.node,
    traces,
    {
      width,
      height: chart.height,
      margin: { l: 52, r: 14, t: 10, b: 40 },
      font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: colour("soft") },
      paper_bgcolor: colour("panel"),
      plot_bgcolor: colour("panel"),
      hoverlabel: { bgcolor: colour("ink"), font: { color: colour("panel") } },
      hovermode: "closest",
      showlegend: false,
      // On a touch screen a drag must scroll the page.
      dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
      ...layout,
      xaxis: { ...axis, ...(chart.byRound ? roundAxis(width) : {}), ...layout.xaxis },
      yaxis: { ...axis, fixedrange: true, tickformat: "~g", automargin: true, ...layout.yaxis },
    },
    {
      displayModeBar: false,
      showTips: false,
      typesetMath: false,
      doubleClick: chart.byRound ? false : "autosize",
    },
  );
  chart.isStale = false;
  if (isNew && chart.byRound) {
    chart.node.on("plotly_relayout", (change) => {
      if (change["xaxis.autorange"]) zoomTo(null);
      else if (Object.keys(change).some((key) => key.startsWith("xaxis.range"))) {
        zoomTo(chart.node.layout.xaxis.range);
      }
    });
    chart.node.on("plotly_doubleclick", () => zoomTo(null));
    if (chart.onClick) chart.node.on("plotly_click", ({ points }) => chart.onClick(points[0]));
  }
}

function drawStaleCharts() {
  for (const chart of charts) if (chart.isStale) drawChart(chart);
}

function redrawCharts() {
  for (const chart of charts) drawChart(chart);
}

/** Show rounds `range[0]` to `range[1]` in every chart; null shows them all. */
function zoomTo(range) {
  view.range = null;
  if (range && range[1] - range[0] < view.rounds) {
    const least = Math.min(view.rounds, NARROWEST_SYMBOLS / symbolsAcross(view.run));
    const width = Math.max(least, range[1] - range[0]);
    const start = Math.max(0, Math.min(view.rounds - width, (range[0] + range[1] - width) / 2));
    view.range = [start, start + width];
  }
  for (const chart of charts) if (chart.byRound) drawChart(chart);
}

/** Show a position, and what led to it from the position `since`. */
function zoomToPosition(position, since = position) {
  const margin = Math.max(40, (position - since) / 4) / symbolsAcross(view.run);
  zoomTo([axisAt(view.run, since) - margin, axisAt(view.run, position) + margin]);
}

/** The least of 1, 2 and 5 times a power of ten that is no less than `least`. */
function roundedUp(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= least * (1 - 1e-9));
}

const roundNumber = (least) => roundedUp(Math.max(1, least));

/** Ticks at least `gap` rounds apart, each with its symbol or its time into its round. */
function ticksWithinRounds(gap) {
  const [[start, end], { run }] = [view.span, view];
  const [symbols, unit] = [symbolsAcross(run), run.slotSeconds || 1];
  const step = roundedUp(Math.max(1, gap * symbols) * unit) / unit;
  const ticks = [];
  for (let round = Math.floor(start); round < end; round++) {
    const first = Math.max(0, Math.ceil(((start - round) * symbols) / step));
    for (let i = first; i === 0 || i * step <= symbols - step * 0.7; i++) {
      const [symbol, at] = [i * step, round + (i * step) / symbols];
      if (at > end) break;
      const time = run.slotSeconds ? lengthText(run, symbol) : `symbol ${symbol}`;
      ticks.push([at, run.slotSeconds && i > first ? time : `${time}<br>round ${round}`]);
    }
  }
  return ticks;
}

/** Labels under the middles of rounds, or within them once there is room. */
function roundAxis(width) {
  const [[start, end], { run }] = [view.span, view];
  const pixel = (end - start) / Math.max(140, width - 66);
  const namesRounds = run.slotSeconds ? pixel > 1 / 90 : end - start >= 3;
  let ticks = [];
  if (namesRounds) {
    const step = roundNumber(49 * pixel);
    for (let round = Math.ceil(start / step) * step; round < end; round += step) {
      ticks.push([round + 0.5, ticks.length || run.slotSeconds ? `${round}` : `${round}<br>round`]);
    }
  } else {
    ticks = ticksWithinRounds((run.slotSeconds && end - start >= 3 ? 38 : 84) * pixel);
  }
  const scale = namesRounds && run.slotSeconds && `rounds of ${lengthText(run, symbolsAcross(run))}`;
  return {
    range: [start, end],
    title: axisTitle(scale || ""),
    tickvals: ticks.map(([at]) => at),
    ticktext: ticks.map(([, text]) => text),
    tickangle: 0,
    zeroline: false,
    showgrid: !namesRounds,
    minor: {
      showgrid: namesRounds,
      gridcolor: colour("rule"),
      tickvals: ticks.map(([at]) => at - 0.5),
    },
  };
}

const axisTitle = (text) => ({ text, standoff: 6, font: { size: 11 } });

/** A logarithmic axis with a few round labels over these values. */
function logAxis(values, say = number) {
  const most = 6;
  const powers = values.filter((value) => value > 0).map(Math.log10);
  const [low, high] = [Math.floor(Math.min(...powers)), Math.ceil(Math.max(...powers))];
  const factors = 3 * (high - low) <= most ? [1, 2, 5] : [1];
  const top = factors.length > 1 ? roundedUp(10 ** Math.max(...powers)) : 10 ** high;
  const ticks = [];
  for (let power = high; power >= low; power -= Math.max(1, Math.ceil((high - low) / most))) {
    ticks.push(...factors.map((factor) => factor * 10 ** power));
  }
  const autorangeoptions = { include: top * 1.02 };
  return { type: "log", tickvals: ticks, ticktext: ticks.map(say), autorangeoptions };
}

/** A series by round, merged by its maximum until no bar is too thin to see at this zoom. */
function worstBars(step, values, width) {
  const merged = Math.ceil((3 * (view.span[1] - view.span[0])) / step / Math.max(1, width));
  const bins = binsOf(view.run, step * merged);
  const own = (i) => values.slice(i * merged, (i + 1) * merged).filter(Number.isFinite);
  return [bins, bins.map((_, i) => Math.max(0, ...own(i)))];
}

function sharedBarHint(step) {
  const mayShare = step > 1 || view.rounds > 80;
  return mayShare && element("span.hint", "the worst, where rounds share a bar");
}

/** A bar for each bin of rounds. `say(value)` words its hover label. */
function bars(bins, values, tint, say) {
  const span = view.span[1] - view.span[0];
  const gap = bins.length > 80 ? 0 : Math.min(0.14, span / 200);
  return {
    type: "bar",
    x: bins.map(({ middle }) => middle),
    y: values,
    width: bins.map(({ start, end }) => end - start - gap),
    marker: { color: tint, line: { width: 0 } },
    hovertext: bins.map(({ label }, i) => `${label}<br>${say(values[i])}`),
    hoverinfo: "text",
  };
}

function rule(axis, at, tint) {
  const across = axis === "x" ? "y" : "x";
  return {
    type: "line",
    [`${axis}0`]: at,
    [`${axis}1`]: at,
    [`${across}ref`]: "paper",
    [`${across}0`]: 0,
    [`${across}1`]: 1,
    line: { color: tint, width: 1.5, dash: "dash" },
  };
}
