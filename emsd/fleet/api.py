"""What the page asks for: the live view from memory, and the rest from the database."""

import asyncio
import json
import time
from collections.abc import Callable
from typing import TypeVar

from aiohttp import web

from emsd.common.limits import MAX_WORK_ROWS
from emsd.fleet import views
from emsd.fleet.collector import Collector
from emsd.fleet.export import work_csv
from emsd.fleet.fleet import Fleet
from emsd.fleet.history.database import Database, DatabaseError
from emsd.fleet.history.queries import vehicle_history
from emsd.fleet.history.schema import DAY_S
from emsd.fleet.payloads import MAX_NUMBER, Json, text
from emsd.fleet.subscriber import clock_s
from emsd.fleet.work_list import GROUPS, Filter, read_rows, work_list

_NO_STORE = {"Cache-Control": "no-store"}
Result = TypeVar("Result")


class Api:
    def __init__(self, database: Database, silent_after_s: float, broker: str | None) -> None:
        self.fleet = Fleet()
        if not broker:
            self.fleet.broker_problem = None
        self._database, self._silent_after_s, self._broker = database, silent_after_s, broker
        self._collector: Collector | None = None

    def watch(self, collector: Collector) -> None:
        """The page shows its problem, and it gets the live states."""
        self._collector, self.fleet.on_state = collector, collector.offer_state

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/fleet", self._get_fleet),
            web.get("/api/vehicle", self._get_vehicle),
            web.get("/api/work", self._get_work),
            web.get("/api/work.csv", self._get_csv),
            web.get("/api/history", self._get_history),
        ]

    def _answer(self, content: Json) -> web.Response:
        common = {
            "broker": self._broker,
            "collector_problem": self._collector and self._collector.problem,
            "now_s": time.time(),
        }
        body = json.dumps(views.overview(self.fleet) | common | content, allow_nan=False)
        response = web.json_response(text=body, headers=_NO_STORE)
        response.enable_compression()
        return response

    async def _get_fleet(self, _: web.Request) -> web.Response:
        return self._answer({"vehicles": views.fleet_rows(self.fleet, clock_s())})

    async def _get_vehicle(self, request: web.Request) -> web.Response:
        vehicle_id = request.query.get("id", "")
        return self._answer({"vehicle": views.vehicle_detail(self.fleet, vehicle_id, clock_s())})

    async def _listed(self, request: web.Request) -> Json:
        group = request.query.get("group") or None
        if group not in (None, *GROUPS):
            raise web.HTTPBadRequest(text=f"group must be one of {', '.join(GROUPS)}.\n")
        wanted = Filter(group, request.query.get("q", ""), _number(request, "no_start_at_c"))

        def read() -> Json:
            rows = read_rows(self._database, time.time(), self._silent_after_s)
            return work_list(rows, wanted) | {"simulated": any(row["simulated"] for row in rows)}

        return await _off_the_loop(read)

    async def _get_work(self, request: web.Request) -> web.Response:
        listed = await self._listed(request)
        rows = listed["vehicles"]
        shown = {"vehicles": rows[:MAX_WORK_ROWS], "not_shown": max(len(rows) - MAX_WORK_ROWS, 0)}
        return self._answer({"work": listed | shown})

    async def _get_csv(self, request: web.Request) -> web.Response:
        body = await asyncio.to_thread(work_csv, (await self._listed(request))["vehicles"])
        headers = _NO_STORE | {"Content-Disposition": 'attachment; filename="work-list.csv"'}
        return web.Response(body=body, content_type="text/csv", charset="utf-8", headers=headers)

    async def _get_history(self, request: web.Request) -> web.Response:
        name, now_s = text(request.query.get("id", "")) or "", time.time()
        given = _number(request, "from_s"), _number(request, "until_s")
        until_s = now_s if given[1] is None else given[1]
        from_s = until_s - DAY_S if given[0] is None else given[0]
        if from_s >= until_s:
            raise web.HTTPBadRequest(text="from_s must be before until_s.\n")

        def read() -> Json | None:
            rows = read_rows(self._database, now_s, self._silent_after_s, name)
            if not rows:
                return None
            with self._database.reading() as connection:
                history = vehicle_history(connection, name, from_s, until_s)
            return {"vehicle": rows[0], "from_s": from_s, "until_s": until_s} | history

        return self._answer({"history": await _off_the_loop(read)})


async def _off_the_loop(read: Callable[[], Result]) -> Result:
    try:
        return await asyncio.to_thread(read)
    except DatabaseError as error:
        raise web.HTTPServiceUnavailable(text=f"{error}\n") from None


def _number(request: web.Request, name: str) -> float | None:
    if not (written := request.query.get(name)):
        return None
    try:
        if abs(value := float(written)) < MAX_NUMBER:
            return value
    except ValueError:
        pass
    raise web.HTTPBadRequest(text=f"{name} must be a number.\n")
