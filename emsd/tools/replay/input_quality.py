"""Why an input's samples are dropped, and whether it mixes two sources. The doctor uses it too."""

from collections import Counter, deque
from collections.abc import Hashable, Iterator, Sequence
from itertools import pairwise
from math import isnan
from statistics import median
from typing import NamedTuple

from cantools.database.utils import start_bit

from emsd.common.buses._wire import Field, Reading, SignalReader
from emsd.common.buses.binding import Binding
from emsd.common.buses.can_inputs import CanInput, field_of
from emsd.common.buses.lin_inputs import LinInput
from emsd.common.schema.inputs import INPUTS

MAX_INVALID_SHARE = 0.1
MAX_REPEATS_PER_SAMPLE = 20  # a frame may be sent more often than it is measured
KEPT_SAMPLES = 256  # the first, and as many of the last
MAX_SOURCES = 8
MIN_CHANGES = 6
MIN_CHANGE_SHARE = 0.1
# Between two sources the value jumps this many times as far as within one, and this many steps.
JUMP_FACTOR = 4
JUMP_STEPS = 2

OR_DROP = "Map another signal under [inputs], or set the input to false there."
_REJECTIONS = {
    Reading.NOT_AVAILABLE: f'Its frame comes, with "not available" or "error" in it. {OR_DROP}',
    Reading.FLAGGED_INVALID: "Its sender flags it as invalid. Check the sensor, and invalid_flag.",
    Reading.COUNTER_STUCK: "Its counter stands still, so the sender has nothing new. Cycle the "
    "sensor's supply, and check that counter names the right signal.",
    Reading.SIGNAL_ABSENT: "Its frame is too short, or has another multiplexer value. Check the "
    "DBC.",
    Reading.NOT_SELECTED: "Its frame comes, but never with the values in its entry's select.",
    Reading.ACCUMULATED: "Its counts come too far apart for a rate. Give it a longer timeout_s.",
    Reading.UNLISTED_VALUE: "Its raw value, {raw:g}, is not in the entry's values. Add it.",
    Reading.OUT_OF_RANGE: "Raw {raw:g} makes {value:g}{unit}, which is not valid ({low:.4g} to "
    "{high:.4g}). ",
}
# Such frames are meant for another input, or repeat a sample. They are not dropped samples.
_NO_SAMPLE = (
    Reading.NOT_SELECTED,
    Reading.SIGNAL_ABSENT,
    Reading.COUNTER_STUCK,
    Reading.ACCUMULATED,
)


class Sample(NamedTuple):
    time_s: float
    raw: float
    data: bytes
    sender: int


class SignalLog:
    """What became of one signal's frames."""

    def __init__(self, item: CanInput | LinInput, reader: SignalReader) -> None:
        self.item, self.binding, self.reader = item, item.binding, reader
        self.first: list[tuple[float, float, bytes, int]] = []
        self.last: deque[tuple[float, float, bytes, int]] = deque(maxlen=KEPT_SAMPLES)
        reader.on_valid = self._keep_first

    @property
    def valid_count(self) -> int:
        return self.reader.counts()[Reading.VALID]

    @property
    def rejections(self) -> Counter[Reading]:
        counts = self.reader.counts()
        if counts[Reading.VALID] or counts[Reading.OUT_OF_RANGE]:
            counts[Reading.ACCUMULATED] = 0  # they went into the rates
        return Counter({cause: counts[cause] for cause in _REJECTIONS if counts[cause]})

    @property
    def invalid_count(self) -> int:
        return sum(count for cause, count in self.rejections.items() if cause not in _NO_SAMPLE)

    def _keep_first(self, sample: tuple[float, float, bytes, int]) -> None:
        self.first.append(sample)
        if len(self.first) == KEPT_SAMPLES:
            self.reader.on_valid = self.last.append


def rejection(logs: Sequence[SignalLog]) -> tuple[str, str]:
    """The main cause, and its text. A wrong value says more than none, or another's frame."""
    counts: Counter[Reading] = sum((log.rejections for log in logs), Counter())
    others_frames = (Reading.NOT_SELECTED, Reading.SIGNAL_ABSENT)
    cause = max(
        counts, key=lambda c: (c not in others_frames, c != Reading.NOT_AVAILABLE, counts[c])
    )
    log = max(logs, key=lambda one: one.rejections[cause])
    raw, declared = log.reader.rejected_raw, INPUTS[log.binding.input_name]
    value, unit = _value(log.binding, raw), f" {declared.unit}".rstrip()
    text = _REJECTIONS[cause].format(raw=raw, value=value, unit=unit, **log.binding.source)
    if cause == Reading.OUT_OF_RANGE and isnan(raw) and log.binding.range_flag:
        text = f"{log.binding.range_flag} has a value with no factor in range_scales. Add one."
    elif cause == Reading.OUT_OF_RANGE and isnan(raw) and log.binding.rate_window_s:
        text = "Its count reaches the entry's rollover. Correct that."
    elif cause == Reading.OUT_OF_RANGE and declared.low <= value <= declared.high:
        text += "If that value is right, widen the range with min and max in the input's entry."
    elif cause == Reading.OUT_OF_RANGE:
        text += "Check the signal, its unit, scale and offset, and the sensor."
    return cause.name.lower(), text


def _value(binding: Binding, raw: float) -> float:
    return raw * binding.source["scale"] + binding.source["offset"]


def alternation(logs: Sequence[SignalLog]) -> str | None:
    """For the signals of one input: what it jumps between, if it does."""
    for part in ("first", "last"):
        kept = {log: [Sample(*sample) for sample in getattr(log, part)] for log in logs}
        for log, samples in kept.items():
            if found := _by_instance(log.item, samples):
                return found
        rows = sorted(
            (sample.time_s, _value(log.binding, sample.raw), log.item.reference)
            for log, samples in kept.items()
            for sample in samples
        )
        step = max(abs(log.binding.source["scale"]) for log in logs)
        if _jumps([(value, reference) for _, value, reference in rows], step):
            names = " and ".join(sorted({reference for _, _, reference in rows}))
            return f"It alternates between {names}, which disagree. Map only one of them."
    return None


def _by_instance(item: CanInput | LinInput, samples: list[Sample]) -> str | None:
    samples = [sample for sample in samples if sample.sender == samples[0].sender]
    for name, field in _possible_instances(item):
        rows = [(sample.raw, field.read(sample.data)) for sample in samples]
        if _jumps(rows, 1):
            codes = sorted({int(code) for _, code in rows if code is not None})
            found = f"It alternates as {name} is {' or '.join(map(str, codes))}"
            fix = f"Choose one in its entry, as in select = {{ {name} = {codes[0]} }}."
            if " " in name:
                fix = "Add that byte to the DBC as a signal, and choose one with select."
            return f"{found}, so one message seems to carry several sources. {fix}"
    return None


def _possible_instances(item: CanInput | LinInput) -> Iterator[tuple[str, Field]]:
    """Small signals with no unit, and the bytes that a DBC does not describe."""
    if isinstance(item, LinInput):
        yield from item.other_codes.items()
        return
    undescribed = set(range(item.message.length))
    for signal in item.message.signals:
        first = start_bit(signal)
        undescribed -= set(range(first // 8, (first + signal.length + 7) // 8))
        is_code = signal.length <= 8 and not (signal.unit or signal.multiplexer_signal)
        if is_code and 0 <= first < 8 * item.message.length and signal.name not in item.fields:
            yield signal.name, field_of(item.message, signal).compiled()
    yield from ((f"byte {index}", Field(8 * index, 8)) for index in sorted(undescribed))


def _jumps(rows: Sequence[tuple[float, Hashable]], step: float) -> bool:
    """Whether the value jumps with its key, and is steady for each key."""
    keys = {key for _, key in rows}
    across = [abs(a - b) for (a, key), (b, next_key) in pairwise(rows) if key != next_key]
    if len(keys) > MAX_SOURCES or len(across) < max(MIN_CHANGES, MIN_CHANGE_SHARE * len(rows)):
        return False
    groups = ([value for value, own in rows if own == key] for key in keys)
    within = [abs(a - b) for values in groups for a, b in pairwise(values)]
    return bool(within) and median(across) > JUMP_FACTOR * median(within) + JUMP_STEPS * step


def quality_warnings(logs: Sequence[SignalLog]) -> Iterator[str]:
    """For a log, in which the frames of all senders are counted together."""
    for name in dict.fromkeys(log.binding.input_name for log in logs):
        own = [log for log in logs if log.binding.input_name == name]
        valid = sum(log.valid_count for log in own)
        # With "not available", a sender only says that it has no such value. Real ECUs say
        # "error" for as long as the engine is off, so that counts only beside valid samples.
        errors = sum(log.reader.error_count for log in own) if valid else 0
        unavailable = sum(log.rejections[Reading.NOT_AVAILABLE] for log in own) - errors
        invalid = sum(log.invalid_count for log in own) - unavailable
        repeats = sum(log.rejections[Reading.COUNTER_STUCK] for log in own)
        if repeats > MAX_REPEATS_PER_SAMPLE * valid:
            invalid += repeats
        if invalid > MAX_INVALID_SHARE * (valid + invalid):
            count = f"{invalid} of {valid + invalid} samples were dropped"
            yield f"{name}: {count}. {rejection(own)[1]}"
        elif not (valid or unavailable) and any(log.rejections for log in own):
            yield f"{name}: it has no valid sample. {rejection(own)[1]}"
        if found := alternation(own):
            yield f"{name}: {found}"
