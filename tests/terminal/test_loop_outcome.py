import io

from loop_examples import SERVO, ran_loops
from rich.console import Console

from wncs.emulator.terminal.run_outcome import print_outcome


def printed(result):
    console = Console(file=io.StringIO(), soft_wrap=True)
    print_outcome(console, result)
    return console.file.getvalue()


def test_the_outcome_gives_saturation_and_the_first_steps():
    result = ran_loops(SERVO | {"input_limit": 0.3, "count": 7})
    text, [step] = printed(result), result.step_responses("servo-1")
    assert (
        f"servo-1: y from 0 to 1 at the start: overshoot {step['overshoot_percent']:.1f}%, "
        f"settles in {1000 * step['settling_time_s']:.0f} ms"
    ) in text
    assert (text.count("overshoot"), text.count("its input was at its limit")) == (6, 4)
    assert "run.trace = true" in printed(ran_loops(SERVO, trace=False))
