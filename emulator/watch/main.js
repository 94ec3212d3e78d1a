// Keep the page up to date, and lead to the report when the run ends.

const SHORTEST_PAUSE_MS = 200;
const PAUSE_PER_WORK = 6; // so a slow browser draws less often, and leaves the host to the run
const ENDINGS = {
  completed: ["held", "The run has completed."],
  degraded: ["strained", "The run has ended, and lost a node on the way."],
  interrupted: ["strained", "The run was interrupted."],
  failed: ["failed", "The run has failed."],
  killed: ["failed", "The run was killed."],
};

let latestRequest = Promise.resolve();

const isFrozen = () => byId("freeze").ariaPressed === "true";

function freeze(isWanted) {
  byId("freeze").ariaPressed = isWanted;
  showStatus();
}

function showStatus() {
  const { ending, is_behind: isBehind } = view.state ?? {};
  if (ending) setBadge(byId("status"), ENDINGS[ending.status][0], ending.status);
  else if (view.isOver) setBadge(byId("status"), "failed", "disconnected");
  else if (isFrozen()) setBadge(byId("status"), "strained", "frozen");
  else
    setBadge(byId("status"), isBehind ? "strained" : "held", isBehind ? "catching up" : "● live");
}

function show() {
  showStatus();
  if (!view.state) return;
  showHeading();
  showPlants();
  showLists();
  showCharts();
}

/** Requests take turns, so that an old answer never replaces a newer one. */
function refresh() {
  latestRequest = latestRequest.then(async () => {
    if (view.isOver) return;
    choosePlants();
    const query = new URLSearchParams({
      listed: view.listed,
      charted: view.charted,
      rounds: roundsShown(),
    });
    // If the server has gone, the socket says so.
    const state = await ask(`state?${query}`)
      .then((response) => response.json())
      .catch(() => null);
    if (state) {
      view.state = state;
      show();
    }
  });
  return latestRequest;
}

async function keepUp() {
  while (!view.isOver) {
    const start = performance.now();
    if (!document.hidden && !isFrozen()) await refresh();
    const pause = Math.min(3000, PAUSE_PER_WORK * (performance.now() - start));
    await new Promise((wake) => setTimeout(wake, Math.max(SHORTEST_PAUSE_MS, pause)));
  }
}

function showEnding(ending, ...next) {
  const [tone, text] = ending
    ? ENDINGS[ending.status]
    : ["failed", "The page's server has stopped."];
  const cause = ending?.status === "failed" ? ` ${ending.error}\n` : "";
  const alert = Object.assign(byId("ending"), { className: `alert ${tone}`, hidden: false });
  alert.firstChild.textContent = text + cause;
  alert.lastChild.replaceChildren(...next);
}

/** The report stays in this page's memory, since the server ends with the run. */
async function reportLinks() {
  const href = URL.createObjectURL(await (await ask("report")).blob());
  const open = Object.assign(element("a", "Open its report"), {
    id: "report",
    href,
    target: "_blank",
  });
  const save = Object.assign(element("a", "save it"), { href, download: "report.html" });
  return [open, ", or ", save, "."];
}

function listen() {
  const socket = new WebSocket(new URL("news", location.href.replace(/^http/, "ws")));
  let ending = null;
  let next = ["For the report, run ", element("code", view.run.report_command), "."];
  let handled = Promise.resolve();
  const inTurn = (step) => (event) => (handled = handled.then(() => step(event)));
  socket.onmessage = inTurn(async ({ data }) => {
    const news = JSON.parse(data);
    if (news.ending) {
      ({ ending } = news);
      showEnding(ending, "Its report is being made…");
      await refresh();
    } else {
      next = news.has_report
        ? await reportLinks().catch(() => next)
        : [`It has no report: ${news.no_report}`];
      socket.close();
    }
  });
  socket.onclose = inTurn(() => {
    view.isOver = true;
    if (view.state) view.state.ending = ending;
    for (const control of document.querySelectorAll(".controls :is(input, select, button)"))
      control.disabled = true;
    showEnding(ending, ...next);
    show();
  });
}

async function start() {
  const run = (view.run = await (await ask("run")).json());
  document.title = `${run.folder} · wncs watch`;
  const size = `${counted(run.plants.length, "plant")}, rounds of ${counted(run.symbols, "symbol")}`;
  setText(byId("outline"), `${run.folder} · ${size} · engine ${run.engine}`);
  const why = `The buttons are off: ${run.no_injection}.`;
  if (run.no_injection) Object.assign(byId("no-injection"), { textContent: why, hidden: false });
  setUpPlants();
  showChartLegend();
  byId("freeze").onclick = () => freeze(!isFrozen());
  byId("window").onchange = refresh;
  onscroll = onresize = drawChartsInSight;
  matchMedia("(prefers-color-scheme: dark)").onchange = () => {
    showChartLegend();
    clearCharts(byId("charts"));
    show();
  };
  listen();
  keepUp();
}

start().catch(() => showEnding(null));
