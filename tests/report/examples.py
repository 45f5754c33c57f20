"""Logs and rows whose figures can be worked out by hand."""

from emsd.tools.report.batches import Spacing
from emsd.tools.report.run import Battery, Origin, Run
from tests.support import emsd

HOUR_S = 3600
START_S = 1_772_323_200  # 1 March 2026, 00:00 UTC
HEADER = "time_s,power_mode,engine_rpm,voltage_v,current_a,temp_c\n"
BUS = Battery(cells=12, capacity_ah=225, min_crank_v=14.4)


def log(*periods, start_s=START_S, step_s=600):
    """Each period is hours, power mode, rpm, volts and amperes."""
    lines, time_s = [HEADER], start_s
    for hours, *values in periods:
        for _ in range(round(hours * HOUR_S / step_s) + (len(lines) == 1)):
            lines.append(",".join(map(str, (time_s, *values, 20))) + "\n")
            time_s += step_s
    return "".join(lines)


# 10 Ah in; then 80 Ah out while parked and 30 Ah to accessories; then 20 Ah in.
FLAT = log(
    (1, 7, 1200, 28.3, 10), (40, 0, 0, 24.8, -2), (2, 4, 0, 24.2, -15), (0.5, 7, 1200, 28.3, 40)
)


def report(folder, *arguments):
    """Each run's figures. The page is report.html in the folder."""
    return emsd("report", *arguments, "--out", folder / "report.html", "--json").json["runs"]


def findings(run):
    return {one["topic"]: "{level}: {title}. {text}".format(**one) for one in run["findings"]}


def run_of_rows(rows, summary=None):
    """A run of the core's own rows, each of which holds until the next."""
    run = Run(Origin("recording", "made up", None), BUS, Spacing.STEPPED)
    usual = {"mode": "normal", "limited_by": "voltage", "faults": [], "power_mode": 7}
    for row in rows:
        run.write_row(usual | row)
    return run.finish(summary or {})
