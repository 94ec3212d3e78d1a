"""A pole hinged on a cart, for cart-pole.toml."""

import math

STEP_S = 0.005  # the scenario's sample_time
GRAVITY = 9.81
CART_KG = 1.0
POLE_KG = 0.1
HALF_POLE_M = 0.5
MOTOR_LIMIT_N = 10.0


def accelerations(angle, rate, force):
    """Of the cart and of the pole, which is a uniform rod with no friction."""
    sin, cos, mass = math.sin(angle), math.cos(angle), CART_KG + POLE_KG
    push = (force + POLE_KG * HALF_POLE_M * rate**2 * sin) / mass
    pole = (GRAVITY * sin - push * cos) / (HALF_POLE_M * (4 / 3 - POLE_KG * cos**2 / mass))
    return push - POLE_KG * HALF_POLE_M * pole * cos / mass, pole


def step(x, u):
    """The state one symbol later, under a force of u newtons. An angle of 0 is upright."""
    position, speed, angle, rate = x
    force = min(max(u, -MOTOR_LIMIT_N), MOTOR_LIMIT_N)
    cart, pole = accelerations(angle, rate, force)
    speed += STEP_S * cart
    rate += STEP_S * pole
    return position + STEP_S * speed, speed, angle + STEP_S * rate, rate
