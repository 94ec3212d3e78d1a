// The charts of emulated time and of wall time.

function addRoundBars(container, title, values, tint, unit) {
  if (!values.some((value) => value > 0)) return;
  const { step } = view.run.network;
  const stretches = stretchesOf(view.run, step);
  addChart(container, {
    title,
    extras: [step > 1 && element("span.hint", `the worst of every ${whole(step)} rounds`)],
    height: 190,
    draw: () => ({ traces: [bars(stretches, values, tint, (v) => `${number(v)} ${unit}`)] }),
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
    hovertext: filled.map(([edge, count]) => `${counted(count, "slot")} up to ${number(edge)} µs`),
    hoverinfo: "text",
  };
  const layout = {
    xaxis: { ...logAxis([...tops.x, slotMicroseconds]), title: { text: "µs", standoff: 0 } },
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
  const { network, histograms, symbolSeconds, pace } = view.run;
  const emulated = clearCharts(byId("emulated-charts"));
  const wall = clearCharts(byId("wall-charts"));
  if (!network) return;
  const airtime = numbersOf(network.airtime).map((symbols) => symbols * symbolSeconds * 1e3);
  const missed = numbersOf(network.missed);
  addRoundBars(emulated, "Handshake airtime, ms", airtime, colour("accent"), "ms");
  addRoundBars(emulated, "Symbols lost or late in the channel", missed, colour("fault"), "symbols");

  const tint = seriesColour(2);
  addHistogram(wall, "Slots by loop time", histograms.loop_us, pace * symbolSeconds * 1e6);
  addRoundBars(wall, "Slowest loop of each round, µs", numbersOf(network.loop), tint, "µs");
  addHistogram(wall, "Slots by lateness", histograms.lateness_us);
  addRoundBars(wall, "Worst lateness of each round, µs", numbersOf(network.lateness), tint, "µs");
  addRoundBars(wall, "Late slots", numbersOf(network.lateSlots), colour("failed"), "slots");
}
