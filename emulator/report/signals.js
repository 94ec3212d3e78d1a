// A signal's scale and marks. The live page uses these too.

const WIDE_RANGE = 100; // peak over typical size, from which the automatic scale is logarithmic

/** A scale that is linear near 0 and logarithmic beyond, on both sides. */
function stateScale(points, choice) {
  const sizes = points.map(({ low, high }) => Math.max(-low, high)).filter((size) => size > 0);
  sizes.sort((a, b) => a - b);
  const [typical, peak] = [sizes[Math.floor(sizes.length / 4)], sizes.at(-1)];
  const isLog = choice === "log" || (choice === "auto" && peak > WIDE_RANGE * typical);
  if (!isLog || !sizes.length) return { of: (value) => value, axis: { nticks: 6 } };
  // A state that decays towards 0 has no typical size, and must not take the whole chart.
  const knee = Math.max(4 * typical, Math.min(1, peak * 1e-8));
  const of = (value) => Math.asinh(value / knee);
  const [lowest, highest] = [Math.log10(knee), Math.floor(Math.log10(peak) + 0.05)];
  const stride = Math.max(1, Math.ceil((highest - lowest) / 3));
  const ticks = [0];
  const isClearOfZero = (power) => power === highest || of(10 ** power) > of(peak) / 5;
  for (let power = highest; isClearOfZero(power); power -= stride) {
    ticks.push(10 ** power, -(10 ** power));
  }
  return { of, axis: { tickvals: ticks.map(of), ticktext: ticks.map(number) } };
}

/** Marks along the top of a chart. */
function markTrace(run, marks, noun, symbol, tint, height) {
  return {
    type: "scatter",
    mode: "markers",
    yaxis: "y2",
    x: marks.map(([round, at]) => round + at / run.symbols),
    y: marks.map(() => height),
    marker: { symbol, color: tint, size: 8 },
    hovertext: marks.map(([round, at, count]) => {
      return `${counted(count, noun)} ${count > 1 ? "from" : "at"} round ${round}, symbol ${at}`;
    }),
    hoverinfo: "text",
  };
}
