"""The plants of Kjelldal 2011, as deviations from 28.33 V, and a loop to close round them."""

from collections import deque
from math import exp

from tests.support import RUNNING, TICK_S, Bench

TARGET_V = 28.33
M1 = (0.001617, (-2.029, 2.074, -1.925, 0.8822))
M2 = (0.0007801, (-1.863, 1.705, -1.737, 0.8957))


class FirstOrder:
    def __init__(self, gain=1.0, lag_s=0.22):
        self._delayed = deque([0.0] * round(0.15 / TICK_S))
        self._gain, self._share, self._output = gain, 1 - exp(-TICK_S / lag_s), 0.0

    def __call__(self, request):
        self._delayed.append(request)
        self._output += (self._gain * self._delayed.popleft() - self._output) * self._share
        return self._output


class Arx:
    """Identified at 100 Hz, so it moves on every second tick."""

    def __init__(self, model):
        self._b, self._a = model
        self._delayed = deque([0.0] * 18)
        self._outputs = deque([0.0] * 4, maxlen=4)
        self._moves = False

    def __call__(self, request):
        self._moves = not self._moves
        if self._moves:
            self._delayed.append(request)
            past = sum(a * y for a, y in zip(self._a, self._outputs, strict=True))
            self._outputs.appendleft(self._b * self._delayed.popleft() - past)
        return self._outputs[0]


class Loop:
    def __init__(self, plant, tuning="imc", sample_period_s=TICK_S):
        self.bench = Bench(
            toml=f'[generator]\ntarget_v = {TARGET_V}\n[regulator]\ntuning = "{tuning}"'
        )
        self.codes = []
        self._plant, self._output_v = plant, 0.0
        self._ticks_per_sample = round(sample_period_s / TICK_S)
        self.run(5, drop_v=0)

    def run(self, duration_s, drop_v):
        """The battery's error at each tick."""
        errors_v, self.codes = [], []
        for tick in range(round(duration_s / TICK_S)):
            errors_v.append(self._output_v - drop_v)
            sampled = tick % self._ticks_per_sample == 0
            samples = {"supply_voltage_v": TARGET_V + errors_v[-1] - 0.1} if sampled else {}
            self.bench.advance(**samples, **RUNNING)
            self.codes.append(self.bench.core.pwm_raw)
            self._output_v = self._plant(self.bench.core.request_v - TARGET_V)
        return errors_v


def settling_s(errors_v):
    return TICK_S * max(tick + 1 for tick, error_v in enumerate(errors_v) if abs(error_v) > 0.11)
