// The charts of emulated time and of wall time.

function microseconds(value) {
  const [unit, size] = timeUnit(value * 1e-6);
  return `${number((value * 1e-6) / size)} ${unit}`;
}

/** `packed` counts in units of `seconds`. */
function addTimeBars(container, title, packed, seconds, tint) {
  const values = numbersOf(packed).map((value) => value * seconds);
  const [unit, size] = timeUnit(Math.max(...values.filter(Number.isFinite)));
  addRoundBars(container, `${title}, ${unit}`, values.map((value) => value / size), tint, unit);
}

function addRoundBars(container, title, values, tint, unit) {
  if (!values.some((value) => value > 0)) return;
  const { step } = view.run.network;
  const say = (value) => `${number(value)} ${unit}`;
  addChart(container, {
    title,
    extras: [sharedBarHint(step)],
    height: 190,
    draw: (width) => ({ traces: [bars(...worstBars(step, values, width), tint, say)] }),
  });
}

/** `bins` are [upper edge in µs, count]. Both axes are logarithmic, so that one stall shows. */
function addHistogram(container, title, bins, slotMicroseconds) {
  const filled = (bins ?? []).filter(([edge, count]) => edge > 0 && count > 0);
  if (!filled.length) return;
  const tint = seriesColour(2);
  const floor = 0.5;
  const stems = {
    type: "scatter",
    mode: "lines",
    x: filled.flatMap(([edge]) => [edge, edge, null]),
    y: filled.flatMap(([, count]) => [floor, count, null]),
    line: { color: tint, width: 2 },
    hoverinfo: "skip",
  };
  const tops = {
    type: "scatter",
    mode: "markers",
    x: filled.map(([edge]) => edge),
    y: filled.map(([, count]) => count),
    marker: { color: tint, size: 4 },
    hovertext: filled.map(([edge, n]) => `${counted(n, "slot")} up to ${microseconds(edge)}`),
    hoverinfo: "text",
  };
  const layout = {
    xaxis: logAxis([...tops.x, slotMicroseconds], microseconds),
    yaxis: { ...logAxis([1, ...tops.y]), range: [floor, 2 * Math.max(...tops.y)].map(Math.log10) },
    shapes: slotMicroseconds ? [rule("x", slotMicroseconds, colour("failed"))] : [],
  };
  addChart(container, {
    title,
    legend: [slotMicroseconds && ["╎", colour("failed"), "the length of a slot"]],
    height: 190,
    byRound: false,
    draw: () => ({ traces: [stems, tops], layout }),
  });
}

function showTiming() {
  const { network, histograms, symbolSeconds, sampleSeconds, pace } = view.run;
  const emulated = clearCharts(byId("emulated-charts"));
  const wall = clearCharts(byId("wall-charts"));
  if (!network) return;
  const missed = numbersOf(network.missed);
  addTimeBars(emulated, "Handshake airtime", network.airtime, symbolSeconds, colour("accent"));
  addRoundBars(emulated, "Symbols lost or late in the channel", missed, colour("fault"), "symbols");

  const tint = seriesColour(2);
  addHistogram(wall, "Slots by loop time", histograms.loop_us, pace * sampleSeconds * 1e6);
  addTimeBars(wall, "Slowest loop of each round", network.loop, 1e-6, tint);
  addHistogram(wall, "Slots by lateness", histograms.lateness_us);
  addTimeBars(wall, "Worst lateness of each round", network.lateness, 1e-6, tint);
  addRoundBars(wall, "Late slots", numbersOf(network.lateSlots), colour("failed"), "slots");
  const lost = numbersOf(network.lostSlots);
  addRoundBars(wall, "Slots lost for being late", lost, colour("strained"), "slots");
}
