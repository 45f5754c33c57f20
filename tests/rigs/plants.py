"""The papers' plants, as deviations from a level, and loops to close round them."""

from collections import deque
from collections.abc import Callable, Sequence
from math import exp

from tests.rigs.harness import RUNNING, TICK_S, Bench

Plant = Callable[[float], float]

TARGET_V = 28.33
M1 = (0.001617, (-2.029, 2.074, -1.925, 0.8822))
M2 = (0.0007801, (-1.863, 1.705, -1.737, 0.8957))

# Liberatti 2013: 0.007994 z^-5 / (z - 0.7339) from % to V, every 0.1 s, from 10 % and 12.38 V.
CAR_B, CAR_POLE, CAR_DELAY, CAR_PERIOD_S = 0.007994, 0.7339, 5, 0.1
CAR_V_PER_PCT = CAR_B / (1 - CAR_POLE)
CAR_FROM_V, CAR_TO_V = 12.38, 14.6
CAR_OHM = 0.04  # assumed: that plant has no current
CAR_TOP_V = CAR_FROM_V + 80 * CAR_V_PER_PCT

# car-12v on that generator's own line from PWM to voltage, with 14.6 V for recuperation. The
# battery's rested voltage makes its SOC known, and fuel economy holds it there beforehand.
CAR_TOML = f"""
battery.ocv_table = [[0, 11.2], [100, 12.5]]
generator.pwm_points = [[10, {CAR_FROM_V}], [90, {CAR_TOP_V}]]
generator.min_request_v = {CAR_FROM_V}
generator.max_request_v = {CAR_TOP_V}
generator.charge_curve = [[0, 14.6], [25, 14.3]]
economy.min_v = {CAR_FROM_V}
"""
CRUISING = {
    "power_mode": 7, "engine_rpm": 1600, "speed_kmh": 60, "pedal_pct": 20, "fuel_l_per_h": 3,
    "torque_pct": 25, "brake": 0, "clutch": 0, "headlamps": 0, "temp_c": 25,
}  # fmt: skip
OVERRUN = CRUISING | {"pedal_pct": 0, "fuel_l_per_h": 0, "torque_pct": 0}


class FirstOrder:
    """Kjelldal 2011."""

    def __init__(self, gain: float = 1.0, lag_s: float = 0.22, dead_time_s: float = 0.15) -> None:
        self._delayed = deque([0.0] * round(dead_time_s / TICK_S))
        self._gain, self._share, self._output = gain, 1 - exp(-TICK_S / lag_s), 0.0

    def __call__(self, request: float) -> float:
        self._delayed.append(request)
        self._output += (self._gain * self._delayed.popleft() - self._output) * self._share
        return self._output


class Arx:
    """Kjelldal 2011. Identified at 100 Hz, so it moves on every second tick."""

    def __init__(self, model: tuple[float, Sequence[float]]) -> None:
        self._b, self._a = model
        self._delayed = deque([0.0] * 18)
        self._outputs = deque([0.0] * 4, maxlen=4)
        self._moves = False

    def __call__(self, request: float) -> float:
        self._moves = not self._moves
        if self._moves:
            self._delayed.append(request)
            past = sum(a * y for a, y in zip(self._a, self._outputs, strict=True))
            self._outputs.appendleft(self._b * self._delayed.popleft() - past)
        return self._outputs[0]


class CarPlant:
    """Liberatti's plant as printed: PWM above 10 % in, volts above 12.38 out, every 0.1 s."""

    def __init__(self) -> None:
        self._delayed = deque([0.0] * CAR_DELAY)
        self.output_v = 0.0

    def step(self, pwm_pct: float) -> None:
        self._delayed.append(pwm_pct)
        self.output_v = CAR_POLE * self.output_v + CAR_B * self._delayed.popleft()


ROBUSTNESS_PLANTS: dict[str, Callable[[], Plant]] = {
    "m1": lambda: Arx(M1),
    "m2": lambda: Arx(M2),
    "gain -50 %, lag -60 %": lambda: FirstOrder(0.5, 0.088),
    "gain -50 %, lag +60 %": lambda: FirstOrder(0.5, 0.352),
    "gain +50 %, lag -60 %": lambda: FirstOrder(1.5, 0.088),
    "gain +50 %, lag +60 %": lambda: FirstOrder(1.5, 0.352),
}


class Loop:
    """The bus's regulator round a plant."""

    def __init__(
        self, plant: Plant, tuning: str = "imc", sample_period_s: float = TICK_S, toml: str = ""
    ) -> None:
        self.bench = Bench(
            toml=f'[generator]\ntarget_v = {TARGET_V}\n[regulator]\ntuning = "{tuning}"\n{toml}'
        )
        self.codes: list[int] = []
        self._plant, self._output_v = plant, 0.0
        self._ticks_per_sample = round(sample_period_s / TICK_S)
        self.run(5, drop_v=0)

    def run(self, duration_s: float, drop_v: float) -> list[float]:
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


def settling_s(errors_v: Sequence[float]) -> float:
    return TICK_S * max(tick + 1 for tick, error_v in enumerate(errors_v) if abs(error_v) > 0.11)


def car_recuperation_v(tuning: str = "smith", strategy: str = "least-cost") -> list[float]:
    """The car paper's plant under emsd, at each of its samples from the moment of overrun."""
    chosen = f'regulator.tuning = "{tuning}"\nmodes.strategy = "{strategy}"'
    bench, plant = Bench("car-12v", CAR_TOML + chosen), CarPlant()
    bench.hold(600, 1, power_mode=0, voltage_v=CAR_FROM_V, current_a=0, temp_c=25)
    volts = []
    for sample in range(200):
        volts.append(CAR_FROM_V + plant.output_v)
        driving = CRUISING if sample < 100 else OVERRUN
        bench.hold(
            CAR_PERIOD_S / 2, voltage_v=volts[-1], current_a=plant.output_v / CAR_OHM, **driving
        )
        plant.step(bench.core.pwm_raw * 5 / 3 - 10)
        bench.hold(
            CAR_PERIOD_S / 2, voltage_v=volts[-1], current_a=plant.output_v / CAR_OHM, **driving
        )
    return volts[100:]


def car_paper_recuperation_v(predictor: bool) -> list[float]:
    """The same under the paper's PI, (12.06 z - 9.046) / (z - 1), with its anti-windup."""
    plant, model = CarPlant(), CarPlant()
    volts, integral_pct, undelayed_v = [], 0.0, 0.0
    for _ in range(100):
        volts.append(CAR_FROM_V + plant.output_v)
        error_v = CAR_TO_V - volts[-1] - predictor * (undelayed_v - model.output_v)
        wanted_pct = 12.06 * error_v + integral_pct
        pwm_pct = min(max(wanted_pct, 0), 80)
        integral_pct += (12.06 - 9.046) * error_v * (pwm_pct == wanted_pct)
        undelayed_v = CAR_POLE * undelayed_v + CAR_B * pwm_pct
        plant.step(pwm_pct)
        model.step(pwm_pct)
    return volts


def rise_s(volts: Sequence[float], share: float = 0.95) -> float:
    """From the step until the first sample that has covered this share of it."""
    level_v = CAR_FROM_V + share * (CAR_TO_V - CAR_FROM_V)
    return CAR_PERIOD_S * next(sample for sample, v in enumerate(volts) if v >= level_v)
