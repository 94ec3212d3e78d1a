// Keep the page up to date, and lead to the report when the run ends.

const SHORTEST_PAUSE_MS = 200;
const PAUSE_PER_WORK = 6; // so a slow browser draws less often, and leaves the host to the run
const UNANSWERED_AFTER_MS = 5000;
const ENDINGS = {
  completed: "The run has completed.",
  degraded: "The run has ended, and lost a node on the way.",
  interrupted: "The run was interrupted.",
  failed: "The run has failed.",
  killed: "The run was killed.",
};

let latestRequest = Promise.resolve();

/** Asking at once makes the server keep the rounds that a frozen page shows. */
function freeze(isWanted) {
  byId("freeze").ariaPressed = isWanted;
  if (!isWanted && view.isOver) view.state = view.newest ?? view.state;
  show();
  return refresh();
}

function show() {
  showStatus();
  byId("freeze").disabled = view.isOver && !isFrozen();
  if (!view.state) return;
  showHeading();
  showPlants();
  showLists();
  showCharts();
}

/** Null if the server has gone, which the socket then says. */
async function askFor(part, more = {}) {
  const query = new URLSearchParams({ charted: view.charted, rounds: roundsShown(), ...more });
  const timer = setTimeout(() => {
    view.isUnanswered = true;
    show();
  }, UNANSWERED_AFTER_MS);
  const answer = await ask(`${part}?${query}`)
    .then((response) => response.json())
    .catch(() => null);
  clearTimeout(timer);
  view.isUnanswered = !answer;
  return answer;
}

async function takeNewest() {
  view.newest = (await askFor("state")) ?? view.newest;
  view.ending ??= view.newest?.ending;
  if (!(isFrozen() && view.state)) view.state = view.newest ?? view.state;
}

async function takeFrozenCharts({ state } = view) {
  const moment = { done: state.rounds, end: state.charts.end };
  state.charts = (await askFor("charts", moment)) ?? state.charts;
}

/** Requests take turns, so that an old answer never replaces a newer one. */
function refresh(isEnding = false) {
  latestRequest = latestRequest.then(async () => {
    if (view.isOver) return;
    await (isFrozen() && view.state && !isEnding ? takeFrozenCharts() : takeNewest());
    show();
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

function showEnding(...next) {
  const { ending } = view;
  const tone = ending ? view.run.grades[ending.grade][0] : "failed";
  const text = ending ? ENDINGS[ending.status] : "The page's server has stopped.";
  const cause = ending?.causes.length ? `\n${ending.causes.join("\n")}\n` : "";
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
  let next = ["For the report, run ", element("code", view.run.report_command), "."];
  let handled = Promise.resolve();
  const inTurn = (step) => (event) => (handled = handled.then(() => step(event)));
  socket.onmessage = inTurn(async ({ data }) => {
    const news = JSON.parse(data);
    if (news.ending) {
      view.ending = news.ending;
      showEnding("Its report is being made…");
      await refresh(true);
    } else {
      next = news.has_report
        ? await reportLinks().catch(() => next)
        : [`It has no report: ${news.no_report}`];
      socket.close();
    }
  });
  socket.onclose = inTurn(() => {
    view.isOver = true;
    for (const field of document.querySelectorAll("#live :is(input, select)")) field.disabled = true;
    showEnding(...next);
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
  byId("grades").append(...run.grades.map(() => element("span")));
  setUpPlants();
  rememberChoices();
  showChartLegend();
  byId("freeze").onclick = () => freeze(!isFrozen());
  byId("window").onchange = () => refresh();
  onscroll = onresize = drawChartsInSight;
  matchMedia("(prefers-color-scheme: dark)").onchange = () => {
    showChartLegend();
    clearCharts(byId("charts"));
    show();
  };
  listen();
  if (isFrozen()) freeze(true);
  keepUp();
}

start().catch(() => showEnding());
