// Who was served when, on a medium that the plants share by slots.

const MOST_SLOT_ROWS = 16;
const NARROWEST_CELL = 2; // pixels
const MERGED_CELL = 8; // wide enough that a round-robin table beats little against it

const percent = (share) => `${Number((100 * share).toPrecision(3))}%`;

/** The count in each bin of `step` symbols. A bin of one symbol is packed as a bit. */
function slotCounts(text, step) {
  if (step > 1) return unpack(text);
  if (!unpacked.has(text)) {
    const bytes = atob(text);
    const bit = (_, i) => (bytes.charCodeAt(i >> 3) >> (7 - (i & 7))) & 1;
    unpacked.set(text, Uint8Array.from({ length: 8 * bytes.length }, bit));
  }
  return unpacked.get(text);
}

/** The cells in view as {first, end, served, missed}, in positions and counts. */
function slotCells({ step, served, missed }, width) {
  const { rounds, symbols } = view.run;
  const from = Math.floor((view.span[0] * symbols) / step);
  const to = Math.ceil((Math.min(rounds, view.span[1]) * symbols) / step);
  const fit = (to - from) * NARROWEST_CELL <= width;
  const merged = fit ? 1 : Math.ceil(((to - from) * MERGED_CELL) / width);
  const sum = (text, i) => {
    return text ? slotCounts(text, step).subarray(i, i + merged).reduce((a, b) => a + b, 0) : 0;
  };
  const cells = [];
  for (let i = from - (from % merged); i < to; i += merged) {
    const end = Math.min(rounds * symbols, (i + merged) * step);
    cells.push({ first: i * step, end, served: sum(served, i), missed: sum(missed, i) });
  }
  return cells;
}

function slotText(name, { first, end, served, missed }) {
  const { symbols } = view.run;
  const moment = `round ${Math.floor(first / symbols)}, symbol ${first % symbols}`;
  if (end - first === 1) {
    const what = missed ? "served, but it missed the grant" : served ? "served" : "no slot";
    return `${moment}<br>${plotlyText(name)}: ${what}`;
  }
  const share = `${plotlyText(name)}: served in ${percent(served / (end - first))}`;
  const grants = missed ? `<br>${counted(missed, "grant")} missed` : "";
  return `${counted(end - first, "symbol")} from ${moment}<br>${share}${grants}`;
}

function drawSlots(width, plants) {
  const rows = plants.map(({ plant }) => slotCells(plant.slots, Math.max(1, width - 66)));
  const share = (cell, key) => cell[key] / (cell.end - cell.first);
  // Small shares must show, but the full colour is kept for a cell with every slot.
  const zmax = Math.min(1, 2 * Math.max(1e-9, ...rows.flat().map((cell) => share(cell, "served"))));
  const traces = rows.flatMap((cells, row) => {
    const band = (key, tint, y) => ({
      type: "heatmap",
      name: key,
      x: [cells[0].first, ...cells.map(({ end }) => end)].map((at) => at / view.run.symbols),
      y,
      z: [cells.map((cell) => share(cell, key))],
      zmin: 0,
      zmax,
      colorscale: [[0, colour("page")], [1, colour(tint)]],
      showscale: false,
      hovertext: [cells.map((cell) => slotText(plants[row].name, cell))],
      hoverinfo: "text",
    });
    if (!cells.length) return [];
    const served = band("served", "accent", [row - 0.4, row + 0.4]);
    if (!cells.some(({ missed }) => missed)) return [served];
    // One missed grant among many slots must still show.
    const missed = band("missed", "failed", [row + 0.15, row + 0.4]);
    const marks = cells.map((cell) => (cell.missed ? 0.5 + cell.missed / cell.served / 2 : null));
    return [served, { ...missed, z: [marks], zmax: 1, hoverongaps: false }];
  });
  return { traces, layout: { yaxis: plantAxis(width, plants) } };
}

function drawShares({ step, shares }) {
  const values = numbersOf(shares);
  const names = new Map(view.run.plants.map((plant, place) => [plant?.index, report.names[place]]));
  const label = (i) => {
    if (step > 1) return `plants ${i * step + 1}–${Math.min(view.run.plantCount, (i + 1) * step)}`;
    return plotlyText(names.get(i) ?? `plant ${i + 1}`);
  };
  const trace = {
    type: "bar",
    x: values.map((_, i) => i * step + 1),
    y: values,
    marker: { color: colour("accent"), line: { width: 0 } },
    hovertext: values.map((share, i) => `${label(i)}: ${percent(share)}`),
    hoverinfo: "text",
  };
  const xaxis = { title: { text: "place in the scenario" } };
  const bargap = values.length > 80 ? 0 : 0.15;
  return { traces: [trace], layout: { bargap, xaxis, yaxis: { tickformat: ".3~p" } } };
}

function showSlots() {
  const { run } = view;
  const container = clearCharts(byId("slot-charts"));
  byId("slots").hidden = byId("to-slots").hidden = !run.sharing;
  if (!run.sharing) return;
  byId("grants-hint").hidden = !run.sharing.hasGrants;
  const isFew = run.plantCount <= MOST_SLOT_ROWS;
  if (!isFew) {
    const draw = () => drawShares(run.sharing);
    addChart(container, { title: "Each plant's share", height: 190, byRound: false, draw });
  }
  const plants = isFew ? view.plantsAt(report.names.keys()) : view.plants;
  if (!plants.length) return;
  const step = Math.max(...plants.map(({ plant }) => plant.slots.step));
  let kept = step > 1 && `kept as the share of every ${whole(step)} symbols`;
  if (!run.overview) kept = "by round, as this run has no trace";
  addChart(container, {
    title: "Slots",
    extras: [kept && element("span.hint", kept)],
    legend: [
      ["■", colour("accent"), "served"],
      plants.some(({ plant }) => plant.slots.missed) && ["▬", colour("failed"), "missed its grant"],
    ],
    height: 54 + 28 * plants.length,
    draw: (width) => drawSlots(width, plants),
  });
}
