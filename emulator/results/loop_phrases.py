"""What the terminal and the report both say of steps and of saturation."""

from __future__ import annotations

from wncs.emulator.results.step_responses import BAND, StepResponse
from wncs.emulator.results.summary import PlantSummary
from wncs.emulator.support.wording import counted, percent, quantity

_BAND_PERCENT = 100 * BAND
_PEAK_OVER_NOISE = 4.0


def column_name(signal: str, column: int, columns: int) -> str:
    return signal if columns == 1 else f"{signal}[{column}]"


def step_name(plant: PlantSummary, step: StepResponse) -> str:
    signal, columns = ("y", plant.outputs) if plant.outputs else ("x", plant.states)
    when = f"at {quantity(step['time_s'], 's')}" if step["time_s"] else "at the start"
    name = column_name(signal, step["output"], columns)
    return f"{name} from {step['start']:z.4g} to {step['target']:z.4g} {when}"


def step_figures(step: StepResponse) -> str:
    if step["overshoot_percent"] is None:
        return settling(step)
    text = f"overshoot {percentage(step['overshoot_percent'])}, "
    text += "settles in " * (step["settling_time_s"] is not None) + settling(step)
    if step["tripped_repeats"]:
        text += f"; without {counted(step['tripped_repeats'], 'round')} in which it tripped"
    return text


def settling(step: StepResponse) -> str:
    """The settling time, or why there is none."""
    if step["settling_time_s"] is not None:
        return quantity(step["settling_time_s"], "s")
    if not step["repeats"]:
        return "does not settle, as it tripped" if step["tripped_repeats"] else "not under control"
    error, noise = step["final_error_percent"] or 0.0, step["noise_percent"] or 0.0
    ending = f" and ends {percentage(abs(error))} {'beyond' if error > 0 else 'short'}"
    if is_hidden_by_noise(step):
        text = f"does not settle within {BAND:.0%}, as it has noise of {percentage(noise)} rms"
        return text + ending * (abs(error) > noise)
    text = f"does not settle in {quantity(step['duration_s'], 's')}"
    return text + ending * (abs(error) > _BAND_PERCENT)


def is_hidden_by_noise(step: StepResponse) -> bool:
    """Whether the output ends around its target, with noise that the band cannot hold."""
    noise, error = step["noise_percent"] or 0.0, abs(step["final_error_percent"] or 0.0)
    reach = _PEAK_OVER_NOISE * noise
    return error - reach < _BAND_PERCENT < error + reach and reach < 100


def is_unsettled(step: StepResponse) -> bool:
    """Whether a step under control does not settle, and noise is not the reason."""
    is_open = step["repeats"] and step["settling_time_s"] is None
    return bool(is_open) and not is_hidden_by_noise(step)


def percentage(value: float | None) -> str:
    return "-" if value is None else f"{value:.1f}%" if value < 1000 else f"{value:.3g}%"


def saturation(plant: PlantSummary) -> str | None:
    if not (share := plant.saturated_share):
        return None
    # Noise takes about half of the commands that were at the limit back below it.
    which = "its input" if plant.inputs == 1 else "an input"
    return (
        f"the controller's command or {which} was at its limit in {percent(share)} of its samples"
    )
