"""Gymnasium's pendulum as the plant of pendulum.toml. It needs `pip install gymnasium`.

python pendulum.py HOST:PORT
"""

import math
import sys

import gymnasium

from wncs.emulator import join_as_plant

NEAR_UPRIGHT = {"x_init": 0.15, "y_init": 0.1}  # the largest angle and rate to start with


def main(address: str) -> None:
    pendulum = gymnasium.make("Pendulum-v1")
    with join_as_plant(address, "pendulum") as link:
        for round in link.rounds():
            if round.resets:
                (cos, sin, rate), _ = pendulum.reset(seed=round.number, options=NEAR_UPRIGHT)
            for _ in range(round.symbols):
                torque = round.exchange([math.atan2(sin, cos), rate])
                (cos, sin, rate), *_ = pendulum.step([torque])


if __name__ == "__main__":
    main(sys.argv[1])
