// The buttons that add a fault and lift it again.

const KINDS = { jam: "Jam", fade: "Fade", drop: "Drop" };
const ANSWER_MS = { fault: 2500, failed: 10000 };
let answerTimer;
const changing = new Set(); // the buttons whose change is on its way

const canInject = () => !view.run.no_injection && !view.isOver && !view.ending;

function showAnswer(tone, text) {
  Object.assign(byId("answer"), { className: `alert ${tone}`, textContent: text, hidden: false });
  clearTimeout(answerTimer);
  answerTimer = setTimeout(() => (byId("answer").hidden = true), ANSWER_MS[tone]);
}

async function changeFaults(button, change) {
  if (changing.has(button)) return; // a double click would add two
  changing.add(button);
  const field = change.action === "add" && byId(`${change.kind}-strength`);
  try {
    const response = await ask("faults", { method: "POST", body: JSON.stringify(change) });
    const { fault, round } = await response.json();
    showAnswer("fault", `${fault} is ${field ? "added" : "lifted"} from round ${whole(round)}`);
    await freeze(false);
  } catch (error) {
    const isOfField = error.status === 422;
    const label = isOfField ? `${field.labels[0].textContent.trim()}: ` : "";
    showAnswer("failed", label + error.message);
    if (isOfField) {
      field.ariaInvalid = true;
      field.oninput = () => (field.ariaInvalid = null);
      field.focus();
    }
  } finally {
    changing.delete(button);
    show();
  }
}

const lift = (button, name) => changeFaults(button, { action: "lift", name });

/** A fault that was declared, or injected for certain rounds, is not a button's to lift. */
function ownFault(plant, kind) {
  return view.state.faults.find(
    ({ is_switched_on: isOn, plants, ...fault }) =>
      isOn && fault.kind === kind && plants.length === 1 && plants[0] === plant,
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
        ? lift(button, fault.name)
        : changeFaults(button, { action: "add", kind, plant, part, strength });
    };
    return button;
  });
  return Object.assign(element("span.buttons", ...buttons), { role: "group", ariaLabel: plant });
}

function updateFaultButtons(group, plant) {
  for (const button of group.children) {
    if (changing.has(button)) continue; // it must not offer a click that it would ignore
    const { kind } = button.dataset;
    const isOn = canInject() && Boolean(ownFault(plant, kind));
    setText(button, isOn ? `Lift ${kind}` : KINDS[kind]);
    button.setAttribute("aria-pressed", isOn);
    button.disabled = !canInject();
  }
}
