"""`zmq` at --pace 1 with real sample times, beside a lone process that only sleeps."""

import tempfile
import time

import psutil
from measuring import show

from wncs.emulator import run

SAMPLE_TIMES_US = (10_000, 5000, 4000, 3000, 2000, 1000, 500, 200)
SYMBOLS, SECONDS, ON_TIME = 500, 15, 0.99


def sleeper_on_time(sample_us, seconds=5):
    """How often this host wakes a process within the slot for which it asked."""
    slots, start_s = int(1e6 * seconds / sample_us), time.monotonic()
    on_time = 0
    for slot in range(slots):
        time.sleep(max(0, start_s + slot * sample_us / 1e6 - time.monotonic()))
        on_time += time.monotonic() < start_s + (slot + 1) * sample_us / 1e6
    return on_time / slots


def paced(plants, sample_us):
    """The share of slots on time, and the cores that all processes use after the first round."""
    rounds, readings = max(3, round(1e6 * SECONDS / sample_us / SYMBOLS)), []

    def on_event(event):
        if event["event"] == "round" and event["round"] in (0, rounds - 1):
            family = [psutil.Process(), *psutil.Process().children(recursive=True)]
            readings.append((sum(sum(each.cpu_times()[:2]) for each in family), time.monotonic()))

    keys = {"rounds": rounds, "symbols": SYMBOLS, "sample_time": f"{sample_us} us"}
    scenario = {"run": keys, "plants": [{"count": plants}]}
    with tempfile.TemporaryDirectory() as folder:
        timing = run(scenario, pace=1, out=folder, on_event=on_event).summary["timing"]
    (cpu_before_s, before_s), (cpu_after_s, after_s) = readings
    return timing, (cpu_after_s - cpu_before_s) / (after_s - before_s)


def main():
    show("a lone sleeper, 10 ms", 100 * sleeper_on_time(SAMPLE_TIMES_US[0]), "%", "on time")
    for plants in (2, 8):
        for sample_us in SAMPLE_TIMES_US:
            timing, cores = paced(plants, sample_us)
            note = f"on time; real-time factor {timing['real_time_factor']:.3f}; {cores:.2f} cores"
            name = f"zmq, {plants} plants, {sample_us / 1000:g} ms"
            show(name, 100 * timing["on_time_ratio"], "%", note)
            if timing["on_time_ratio"] < ON_TIME:
                break


if __name__ == "__main__":
    main()
