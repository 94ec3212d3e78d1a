// The buttons that add a fault and lift it again.

const KINDS = { jam: "Jam", fade: "Fade", drop: "Drop" };
const ANSWER_MS = { fault: 2500, failed: 10000 };
let answerTimer;
let isChanging = false;

const canInject = () => !view.run.no_injection && !view.isOver && !view.state.ending;

function showAnswer(tone, text) {
  Object.assign(byId("answer"), { className: `alert ${tone}`, textContent: text, hidden: false });
  clearTimeout(answerTimer);
  answerTimer = setTimeout(() => (byId("answer").hidden = true), ANSWER_MS[tone]);
}

async function changeFaults(change) {
  if (isChanging) return; // a double click would add two
  isChanging = true;
  try {
    const response = await ask("faults", { method: "POST", body: JSON.stringify(change) });
    const { fault, round } = await response.json();
    const done = change.action === "add" ? "added" : "lifted";
    showAnswer("fault", `${fault} is ${done} from round ${whole(round)}`);
    freeze(false);
    await refresh();
  } catch (error) {
    showAnswer("failed", error.message);
  } finally {
    isChanging = false;
  }
}

const lift = (name) => changeFaults({ action: "lift", name });

function ownFault(plant, kind) {
  return view.state.faults.find(
    (each) =>
      each.can_lift && each.kind === kind && each.plants.length === 1 && each.plants[0] === plant,
  );
}

function faultButtons(plant) {
  const buttons = Object.keys(KINDS).map((kind) => {
    const button = element("button");
    button.dataset.kind = kind;
    button.onclick = () => {
      const fault = ownFault(plant, kind);
      const [part, strength] = [byId("part").value, byId(`${kind}-strength`).value];
      return fault
        ? lift(fault.name)
        : changeFaults({ action: "add", kind, plant, part, strength });
    };
    return button;
  });
  return Object.assign(element("span.buttons", ...buttons), { role: "group", ariaLabel: plant });
}

function updateFaultButtons(group, plant) {
  for (const button of group.children) {
    const { kind } = button.dataset;
    const isOn = canInject() && Boolean(ownFault(plant, kind));
    setText(button, isOn ? `Lift ${kind}` : KINDS[kind]);
    button.setAttribute("aria-pressed", isOn);
    button.disabled = !canInject();
  }
}
