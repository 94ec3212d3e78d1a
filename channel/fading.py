"""Each round's channel coefficients, as a function of the seed, the plant's name and the time."""

from __future__ import annotations

import math
from typing import assert_never

import numpy as np

from wncs.protocol.choices import FadingModel
from wncs.protocol.radio.header import HeaderFormat
from wncs.protocol.settings import Settings
from wncs.protocol.streams import (
    Floats,
    GaussianFill,
    RoundKeys,
    fill_gaussian,
    gaussians,
    sine,
    stream_keys,
    uniforms,
)

_PATHS = 32  # sinusoids in each real component of a Doppler process


def _cosine(turns: Floats) -> Floats:
    """cos(2π·turns) by a series, because np.cos rounds differently on different processors."""
    angle = (0.25 - np.abs(turns - np.rint(turns))) * (2.0 * math.pi)
    return np.asarray(sine(angle))


class Fading:
    """Static, Rayleigh, Rician or recorded block fading; for fast fading, its deviation σh."""

    def __init__(self, settings: Settings, fill: GaussianFill = fill_gaussian) -> None:
        # Doppler phases count time in rounds with one plain header, as released digests have it.
        self._sample_symbols = settings.run.sample_symbols
        self._unit_symbols = settings.run.symbols + HeaderFormat(b"").bits + 2
        channel, plants = settings.channel, settings.plants
        self._antenna_gains = np.array([plant.power_gain for plant in plants])
        antennas = channel.antennas * settings.controller.antennas  # one of the two is 1
        self._components = 2 * antennas
        self._is_random = False
        self._gain_rows = antennas * self._antenna_gains[None, :]
        k_factor = 0.0
        match channel.fading:
            case FadingModel.STATIC:
                pass
            case FadingModel.RAYLEIGH:
                self._is_random = True
            case FadingModel.RICIAN:
                self._is_random, k_factor = True, channel.k_factor
            case FadingModel.FAST:
                self._gain_rows = self._antenna_gains[None, :]
            case FadingModel.TRACE:
                self._gain_rows = np.frombuffer(channel.trace, "<f8").reshape(-1, len(plants))
                self._gain_rows = settings.controller.antennas * self._gain_rows
            case _:
                assert_never(channel.fading)

        self._phasors = np.tile([1.0, 0.0], antennas)
        if settings.controller.uses_precoders:  # which tell plants apart only by their phases
            names = (plant.name for plant in plants)
            turns = uniforms(stream_keys(settings.run.seed, names, "antenna phases"), 0, antennas)
            self._phasors = np.stack([_cosine(turns), _cosine(turns - 0.25)], axis=2)
            self._phasors = self._phasors.reshape(len(plants), -1)
        self._line_of_sight = math.sqrt(k_factor / (1.0 + k_factor)) * self._phasors
        self._scatter = math.sqrt(0.5 / (1.0 + k_factor))
        self._keys = stream_keys(settings.run.seed, (plant.name for plant in plants), "fading")
        self._round_keys, self._fill = RoundKeys(self._keys), fill
        self._paths: tuple[Floats, Floats] | None = None
        if self._is_random and channel.doppler_hz is not None:
            unit_s = self._unit_symbols * settings.run.symbol_time_s
            self._paths = self._draw_paths(channel.doppler_hz * unit_s)

    def coefficients(self, round_index: int, tick: int) -> Floats:
        """The amplitude gain H ≥ 0, [plant], after combining, of a round that begins at `tick`."""
        if not self._is_random:
            known: Floats = np.sqrt(self._gain_rows[round_index % len(self._gain_rows)])
            return known
        components = self._unit_components(round_index, tick)
        return np.asarray(np.sqrt(self._antenna_gains * (components * components).sum(axis=1)))

    def antenna_rows(self, round_index: int, tick: int) -> Floats:
        """Each plant's channel from the transmit antennas, [plant, component].

        An antenna's two components are Re h and −Im h, so that Re(h·w) is a dot product.
        """
        if self._is_random:
            amplitudes = np.sqrt(self._antenna_gains)[:, None]
            return np.asarray(amplitudes * self._unit_components(round_index, tick))
        each = self.coefficients(round_index, tick) / math.sqrt(self._components / 2)
        return np.asarray(each[:, None] * self._phasors)

    def steady_rows(self) -> dict[int, Floats] | None:
        """`antenna_rows` at the mean gains, or None without precoders or with random phases."""
        if self._is_random or self._phasors.ndim == 1:
            return None
        each = np.sqrt(self.mean_gains() / (self._components / 2))
        return dict(enumerate(each[:, None] * self._phasors))

    def _unit_components(self, round_index: int, tick: int) -> Floats:
        return np.asarray(self._line_of_sight + self._scatter * self._scattered(round_index, tick))

    def mean_gains(self) -> Floats:
        """The mean of the power gain H², [plant]."""
        return np.asarray(self._gain_rows.mean(axis=0))

    def _draw_paths(self, doppler_turns: float) -> tuple[Floats, Floats]:
        """Every path's starting phase and its advance in a unit of time, in turns."""
        draws = uniforms(self._keys, 0, self._components * (_PATHS + 1))
        draws = draws.reshape(len(self._keys), self._components, _PATHS + 1)
        # Evenly spaced arrival angles give a single run the autocorrelation J0, not only the
        # mean over seeds. Each component has its own offset, so no two share a frequency.
        arrival_turns = (np.arange(_PATHS) + draws[:, :, _PATHS:]) / (4 * _PATHS)
        return draws[:, :, :_PATHS].copy(), doppler_turns * _cosine(arrival_turns)

    def _scattered(self, round_index: int, tick: int) -> Floats:
        """Unit-variance real and imaginary parts at each antenna, a row a plant."""
        if self._paths is None:
            return gaussians(self._round_keys[round_index], 0, self._components, self._fill)
        phases, advances = self._paths
        time = tick * self._sample_symbols / self._unit_symbols
        sums = np.empty(phases.shape[:2])
        step = max(1, 256 // self._components)  # plants whose paths fit in the cache together
        for first in range(0, len(sums), step):
            rows = slice(first, first + step)
            sums[rows] = _cosine(phases[rows] + time * advances[rows]).sum(axis=2)
        return sums * math.sqrt(2.0 / _PATHS)
