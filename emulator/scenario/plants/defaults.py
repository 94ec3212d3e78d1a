"""What a plant's keys mean when they are left out, where that depends on its other keys."""

from __future__ import annotations

from wncs.emulator.scenario.tables import Plant
from wncs.emulator.scenario.values.control_keys import acts_on_error
from wncs.protocol.choices import Sense


def is_given(plant: Plant, key: str) -> bool:
    return key in plant.model_fields_set


def keys_that_differ_if_given(plant: Plant) -> set[str]:
    """The keys that mean something else when they spell out their usual default."""
    keys = {"q"} if has_outputs(plant) else set()
    if plant.control is not None or is_transfer_function(plant):
        keys |= {"disturbance_variance", "initial_state"}
    if plant.operating_state is not None:
        keys.add("initial_state")
    return keys


def is_transfer_function(plant: Plant) -> bool:
    return plant.num is not None or plant.den is not None


def is_opaque(plant: Plant) -> bool:
    return plant.external or plant.fmu is not None


def has_model(plant: Plant) -> bool:
    """An opaque plant has no default model."""
    models = (plant.a, plant.num, plant.den, plant.system, plant.dynamics)
    return not is_opaque(plant) or any(model is not None for model in models)


def has_outputs(plant: Plant) -> bool:
    if not has_model(plant) and plant.sense != Sense.STATE:
        return True
    if plant.measurement_covariance is not None:
        return True
    if plant.system is None:
        return plant.c is not None or is_transfer_function(plant)
    is_asked_for = plant.qy is not None or plant.reference is not None
    return is_asked_for or sense_of(plant) == Sense.OUTPUT or acts_on_error(plant.control)


def sense_of(plant: Plant) -> Sense:
    if plant.sense is not None:
        return Sense(plant.sense)
    if plant.system is None:
        return Sense.OUTPUT if has_outputs(plant) else Sense.STATE
    # Nobody's own controller is written for the states that we choose for a transfer function.
    return Sense.OUTPUT if plant.system.tf_output and plant.control is not None else Sense.STATE


def disturbance_variance(plant: Plant) -> float:
    """0 by default if a `control` or transfer function has a reference or an initial state."""
    is_owners = plant.control is not None or is_transfer_function(plant)
    is_quiet = is_owners and (plant.reference is not None or is_given(plant, "initial_state"))
    if is_quiet and not is_given(plant, "disturbance_variance"):
        return 0.0
    return plant.disturbance_variance
