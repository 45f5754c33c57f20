"""A run's figures, for --json."""

from typing import Any

from emsd.common.schema.fields import rounded
from emsd.tools.report.charge import Period
from emsd.tools.report.findings import findings
from emsd.tools.report.run import Run


def _period(period: Period) -> dict[str, Any]:
    return {
        "start_s": period.start.time_s,
        "end_s": period.end.time_s,
        "by_activity": {
            name: {
                "time_s": rounded(totals.time_s, 3),
                "in_ah": rounded(totals.in_ah, 4) if totals.counted_s else None,
                "out_ah": rounded(totals.out_ah, 4) if totals.counted_s else None,
            }
            for name, totals in period.by_activity.items()
            if totals.time_s
        },
    }


def figures(run: Run) -> dict[str, Any]:
    origin, charge = run.origin, run.charge
    return {
        "kind": origin.kind,
        "simulated": origin.simulated,
        "files": origin.files,
        "config": origin.config,
        "battery_verdict": run.last.get("battery_verdict"),
        "battery_verdict_reason": run.last.get("battery_verdict_reason"),
        "start_limit_c": run.last.get("start_limit_c"),
        "findings": [
            {
                key: text and text.replace("\N{NO-BREAK SPACE}", " ")
                for key, text in vars(one).items()
            }
            for one in findings(run)
        ],
        "charge": _period(charge.whole),
        "largest_fall": _period(charge.fall) if charge.fall.total.lost_ah else None,
        "faults": {
            name: {
                "count": history.count,
                "active_s": rounded(history.active_s, 3),
                "spells_s": history.periods_s,
            }
            for name, history in run.faults.seen.items()
        },
        "time_in_mode_s": {mode: rounded(time_s, 3) for mode, time_s in run.time_in_mode_s.items()},
        "mean_error_v": rounded(run.error.mean_v, 4),
        "error_histogram_pct": {
            f"{error_v:+.2f}": rounded(share_pct, 3)
            for error_v, share_pct in run.error.histogram_pct.items()
        },
        "sheet": run.drive_summary,
        "cranks": run.cranks,
    }
