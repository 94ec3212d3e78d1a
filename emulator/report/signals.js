// A signal's scale and marks. The live page uses these too.

const WIDE_RANGE = 100; // peak over typical size, from which the automatic scale is logarithmic

/** A scale that is linear near 0 and logarithmic beyond, on both sides. `levels` must fit too. */
function stateScale(points, choice, name = "", levels = []) {
  const sizes = points.map(({ low, high }) => Math.max(-low, high)).filter((size) => size > 0);
  sizes.sort((a, b) => a - b);
  const typical = sizes[Math.floor(sizes.length / 4)];
  const peak = Math.max(sizes.at(-1), ...levels.map(Math.abs));
  const isLog = choice === "log" || (choice === "auto" && peak > WIDE_RANGE * typical);
  if (!isLog || !sizes.length) {
    return { of: (value) => value, axis: { nticks: 6, title: axisTitle(name) } };
  }
  // A state that decays towards 0 has no typical size, and must not take the whole chart.
  const knee = Math.max(4 * typical, Math.min(1, peak * 1e-8));
  const of = (value) => Math.asinh(value / knee);
  const sizesMarked = [roundedUp(peak)];
  const gap = of(sizesMarked[0]) / 4.5;
  for (let power = Math.floor(Math.log10(peak)); of(10 ** power) > gap; power--) {
    if (of(sizesMarked.at(-1)) - of(10 ** power) > gap) sizesMarked.push(10 ** power);
  }
  const ticks = [...sizesMarked, 0, ...sizesMarked.map((size) => -size).reverse()];
  const values = [...points.flatMap(({ low, high }) => [low, high]), ...levels];
  const ends = [
    ticks.findLast((tick) => !values.some((value) => value > tick)) ?? ticks[0],
    ticks.find((tick) => !values.some((value) => value < tick)) ?? ticks.at(-1),
  ];
  const axis = {
    title: axisTitle(`${name}, logarithmic`),
    tickvals: ticks.map(of),
    ticktext: ticks.map(number),
    autorangeoptions: { include: ends.map((tick) => of(tick) * 1.02) },
  };
  return { of, axis };
}

/** Marks along the top of a chart. `words(mark)` may give a first line for a mark's label. */
function markTrace(run, marks, noun, symbol, tint, height, words = () => "") {
  return {
    type: "scatter",
    mode: "markers",
    name: noun,
    yaxis: "y2",
    x: marks.map(([round, at]) => round + Math.max(0, at) / symbolsAcross(run)),
    y: marks.map(() => height),
    customdata: marks,
    marker: { symbol, color: tint, size: 8 },
    hovertext: marks.map((mark) => {
      const [round, at, count] = mark;
      const when = `${count > 1 ? "from" : at < 0 ? "in" : "at"} ${momentText(run, round, at)}`;
      return [words(mark), `${counted(count, noun)} ${when}`].filter(Boolean).join("<br>");
    }),
    hoverinfo: "text",
  };
}
