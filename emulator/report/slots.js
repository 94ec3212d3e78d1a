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

/** The cells in view as {first, end, served, missed}, in positions and counts. `at` is on the axis. */
function slotCells({ step, served, missed }, width) {
  const stretches = stretchesInView(view.run, width);
  const bins = stretches.length && (stretches.at(-1)[1] - stretches[0][0]) / step;
  const merged = bins * NARROWEST_CELL <= width ? 1 : Math.ceil((bins * MERGED_CELL) / width);
  const sum = (text, i) => {
    return text ? slotCounts(text, step).subarray(i, i + merged).reduce((a, b) => a + b, 0) : 0;
  };
  const [length, size] = [view.run.rounds * view.run.symbols, merged * step];
  return stretches.flatMap(([from, to]) => {
    const cells = [];
    for (let first = from - (from % size); first < to; first += size) {
      const [i, end] = [first / step, Math.min(length, first + size)];
      const at = axisAt(view.run, stretches.length > 1 ? Math.max(from, first) : first);
      cells.push({ at, first, end, served: sum(served, i), missed: sum(missed, i) });
    }
    // An empty cell closes the stretch, and spans the blank up to the next.
    const end = stretches.length > 1 ? to : cells.at(-1).end;
    return [...cells, { at: axisUpTo(view.run, end) }];
  });
}

function slotText(name, { first, end, served, missed }) {
  if (end === undefined) return "";
  const moment = positionText(view.run, first);
  if (end - first === 1) {
    const what = missed ? "served, but it missed the grant" : served ? "served" : "no slot";
    return `${moment}<br>${plotlyText(name)}: ${what}`;
  }
  const share = `${plotlyText(name)}: served in ${percent(served / (end - first))}`;
  const grants = missed ? `<br>${counted(missed, "grant")} missed` : "";
  return `${lengthText(view.run, end - first)} from ${moment}<br>${share}${grants}`;
}

function drawSlots(width, plants) {
  const rows = plants.map(({ plant }) => slotCells(plant.slots, Math.max(1, width - 66)));
  const share = (cell, key) => (cell.end ? cell[key] / (cell.end - cell.first) : null);
  // Small shares must show, but the full colour is kept for a cell with every slot.
  const zmax = Math.min(1, 2 * Math.max(1e-9, ...rows.flat().map((cell) => share(cell, "served"))));
  const traces = rows.flatMap((edges, row) => {
    const cells = edges.slice(0, -1);
    const band = (key, tint, y) => ({
      type: "heatmap",
      name: key,
      x: edges.map(({ at }) => at),
      y,
      z: [cells.map((cell) => share(cell, key))],
      zmin: 0,
      zmax,
      colorscale: [[0, colour("page")], [1, colour(tint)]],
      showscale: false,
      hovertext: [cells.map((cell) => slotText(plants[row].name, cell))],
      hoverinfo: "text",
      hoverongaps: false,
    });
    if (!cells.length) return [];
    const served = band("served", "accent", [row - 0.4, row + 0.4]);
    if (!cells.some(({ missed }) => missed)) return [served];
    // One missed grant among many slots must still show.
    const missed = band("missed", "failed", [row + 0.15, row + 0.4]);
    const marks = cells.map((cell) => (cell.missed ? 0.5 + cell.missed / cell.served / 2 : null));
    return [served, { ...missed, z: [marks], zmax: 1 }];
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
  let kept = step > 1 && `kept as the share of every ${lengthText(run, step)}`;
  if (!run.overview) kept = "by round, as this run has no trace";
  addMarkedChart(container, markRows(run), {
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
