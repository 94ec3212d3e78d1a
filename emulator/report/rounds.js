// Running cost, modes and power.

function runningCost(run, plant, tint, name) {
  const ends = binsOf(run, plant.byRound.step).map(({ end }) => end);
  const y = numbersOf((plant.within ?? plant.byRound).running);
  return {
    type: "scatter",
    mode: y.filter(Number.isFinite).length > 1 ? "lines" : "markers",
    x: plant.within ? plant.within.at.map((end) => axisUpTo(run, end)) : ends,
    y,
    line: { color: tint, width: 2 },
    cliponaxis: false,
    hovertemplate: `${name} %{y:.4g}<extra></extra>`,
  };
}

function drawCost(plant, twin) {
  const bins = binsOf(view.run, plant.byRound.step);
  const [costs, theory] = [numbersOf(plant.byRound.cost), numbersOf(plant.byRound.theory)];
  const worst = plant.byRound.step > 1 ? "worst cost" : "cost";
  const traces = [
    twin?.byRound && runningCost(view.other, twin, colour("other"), view.otherLabel),
    {
      type: "scatter",
      mode: "markers",
      x: bins.map(({ middle }) => middle),
      y: costs,
      marker: { color: colour("accent"), opacity: 0.35, size: costs.length > 200 ? 3 : 6 },
      hovertext: bins.map(({ label }, i) => `${label}<br>${worst} ${number(costs[i])}`),
      hoverinfo: "text",
    },
    runningCost(view.run, plant, colour("accent"), "running cost"),
    {
      type: "scatter",
      mode: "lines",
      x: bins.flatMap(({ start, end }) => [start, end]),
      y: theory.flatMap((value) => [value, value]),
      line: { color: colour("ink"), width: 1.5, dash: "dash" },
      hovertemplate: "theory %{y:.4g}<extra></extra>",
    },
  ].filter(Boolean);
  const values = traces.flatMap(({ y }) => y).filter((value) => value > 0);
  const isWide = Math.max(...values) > 30 * Math.min(...values);
  const title = axisTitle(isWide ? "cost, logarithmic" : "cost");
  return { traces, layout: { yaxis: { ...(isWide ? logAxis(values) : { nticks: 6 }), title } } };
}

function showCosts() {
  const container = clearCharts(byId("cost-charts"));
  byId("cost-legend").replaceChildren(
    ...legendItems([
      ["━", colour("accent"), "measured"],
      ["╍", colour("ink"), "theory"],
      ["●", `${colour("accent")}60`, "a single round"],
      view.other && ["━", colour("other"), view.otherLabel],
    ]),
  );
  const never = [];
  for (const { place, name, plant } of view.plants) {
    if (!unpack(plant.byRound.cost).some(Number.isFinite)) {
      never.push(name);
      continue;
    }
    const [cost, theory] = plant.cells;
    addChart(container, {
      title: name,
      extras: [element("span.hint", `measured ${cost} · theory ${theory}`)],
      height: 210,
      draw: () => drawCost(plant, view.other?.plants[place]),
    });
  }
  byId("cost-hint").textContent = `No symbol under remote control: ${never.join(", ")}.`;
  byId("cost-hint").hidden = !never.length;
}

function drawModes(width, plants) {
  const traces = plants.map(({ place, name, plant }, row) => {
    const { step, outcome: packed } = plant.byRound;
    const [bins, outcomes] = worstBars(step, numbersOf(packed), width);
    const tints = report.outcomes.map((_, outcome) => colour(`outcome-${outcome}`));
    const say = (outcome) => `${plotlyText(name)}: ${report.outcomes[outcome]}`;
    return {
      ...bars(bins, outcomes, outcomes.map((outcome) => tints[outcome]), say),
      y: outcomes.map(() => 0.8),
      base: row - 0.4,
      meta: place,
    };
  });
  return { traces, layout: { barmode: "overlay", yaxis: plantAxis(width, plants) } };
}

/** An axis with a row for each plant, the first on top. */
function plantAxis(width, plants) {
  const most = width < 500 ? 9 : 20;
  const labels = plants.map(({ name }) => {
    const letters = [...name];
    const ends = [...letters.slice(0, most - 5), "…", ...letters.slice(-4)];
    return plotlyText((letters.length > most ? ends : letters).join(""));
  });
  return {
    range: [plants.length - 0.5, -0.5],
    tickvals: plants.map((_, row) => row),
    ticktext: labels,
    ticklabelstandoff: 6,
    showgrid: false,
    zeroline: false,
  };
}

function outcomeCounts(run) {
  const rows = report.outcomes.length;
  return report.outcomes
    .map((label, outcome) => {
      const counts = Array.from(unpackRow(run.network.outcomes, outcome, rows));
      return { label, counts, tint: colour(`outcome-${outcome}`) };
    })
    .filter(({ counts }) => counts.some(Boolean));
}

function addPowerChart(container, plants) {
  const { run } = view;
  const bins = binsOf(run, run.network.step);
  const [unit, size] = (run.powerLimit ?? 0) >= 1 ? ["W", 1] : ["mW", 1e-3];
  const inUnits = (packed) => numbersOf(packed).map((watts) => watts / size);
  // Only plants that are kept as finely as the total can be stacked within it.
  const parts = plants
    .filter(({ plant }) => plant.byRound.step === run.network.step)
    .map(({ name, plant }, i) => [name, inUnits(plant.byRound.allocated), seriesColour(i)]);
  if (parts.length < run.plantCount) {
    const rest = inUnits(run.network.allocated).map((total, i) => {
      return Math.max(0, parts.reduce((left, part) => left - part[1][i], total));
    });
    parts.push([parts.length ? "the other plants" : "all plants", rest, colour("other")]);
  }
  // A diverging plant draws enormous power, which must not flatten the bars.
  const limit = run.powerLimit / size;
  const [used, ceiling] = [inUnits(run.network.power), 2 * limit || Infinity];
  const measured = {
    type: "scatter",
    mode: "markers",
    x: bins.map(({ middle }) => middle),
    y: used.map((value) => Math.min(value, ceiling)),
    marker: {
      color: colour("ink"),
      size: used.map((value) => (value > ceiling ? 9 : used.length > 80 ? 3 : 6)),
      symbol: used.map((value) => (value > ceiling ? "triangle-up" : "circle")),
      opacity: 1,
      line: { width: 0 },
    },
    hovertext: bins.map(({ label }, i) => `${label}<br>measured ${number(used[i])} ${unit}`),
    hoverinfo: "text",
  };
  addChart(container, {
    title: `Allocated power, ${unit}`,
    legend: [
      ...parts.map(([name, , tint]) => ["■", tint, name]),
      ["●", colour("ink"), "measured in all"],
      used.some((value) => value > ceiling) && ["▲", colour("ink"), "over twice the limit"],
      run.powerLimit && ["╍", colour("failed"), "limit"],
    ],
    height: 240,
    draw: () => {
      const traces = parts.map(([name, values, tint]) => {
        const say = (value) => `${plotlyText(name)}: ${number(value)} ${unit}`;
        return bars(bins, values, `${tint}b0`, say);
      });
      const shapes = limit ? [rule("y", limit, colour("failed"))] : [];
      const yaxis = { rangemode: "tozero" };
      return { traces: [...traces, measured], layout: { barmode: "stack", shapes, yaxis } };
    },
  });
}

function showModes() {
  const { run, plants } = view;
  const container = clearCharts(byId("mode-charts"));
  const outcomes = outcomeCounts(run);
  const legend = outcomes.map(({ label, tint }) => ["■", tint, label]);
  if (run.plantCount > MOST_SHOWN) {
    const bins = binsOf(run, run.network.step);
    const draw = () => ({
      traces: outcomes.map(({ label, counts, tint }) => {
        return bars(bins, counts, tint, (count) => `${label}: ${number(count)}`);
      }),
      layout: { barmode: "stack" },
    });
    addChart(container, { title: "Plants in each mode", legend, height: 200, draw });
  }
  if (plants.length) {
    const chart = addChart(container, {
      title: "Mode",
      extras: [sharedBarHint(Math.max(...plants.map(({ plant }) => plant.byRound.step)))],
      legend,
      height: 54 + 28 * plants.length,
      draw: (width) => drawModes(width, plants),
    });
    chart.onClick = (point) => {
      showExchange(nearestExchange(point.data.meta, Math.floor(point.x)));
      byId("handshake").scrollIntoView({ behavior: "smooth" });
    };
  }
  addPowerChart(container, plants);
}
