"""The daemon's inner loop as the libraries would have it, with no strategy, checks or storage.

It borrows emsd's LIN master, since no library has one.
"""

import asyncio
import json
import sys
from itertools import count
from pathlib import Path
from threading import Thread

import aiomqtt
import can
import cantools
import numpy as np
import serial
from crccheck.crc import Crc8SaeJ1850
from filterpy.kalman import KalmanFilter

from emsd._core import SensorMode
from emsd.common.buses._lin import Master
from emsd.common.buses.ldf import load_ldf
from emsd.common.vehicle import load_vehicle

PERIOD_S = 0.005
STATES = 16


async def main(config: str) -> None:
    vehicle = load_vehicle(config)
    settings, plan, request = vehicle.settings, vehicle.lin["lin"].plan, vehicle.output.layout
    message = vehicle.output.description
    database = cantools.database.Database()
    for name in settings.can.dbc:
        database.add_dbc_file(name)
    # decode_message knows only exact ids, and a J1939 DBC leaves the sender open.
    ids = {message.frame_id & 0x03FFFF00: message.frame_id for message in database.messages}
    ldf, signals = load_ldf(Path(settings.lin.ldf)), {}

    def on_frame(frame: can.Message) -> None:
        if frame_id := ids.get(frame.arbitration_id & 0x03FFFF00):
            signals.update(database.decode_message(frame_id, frame.data, decode_choices=False))

    loop = asyncio.get_running_loop()
    bus = can.Bus(settings.can.channel, "slcan", sleep_after_open=0, ignore_config=True)
    can.Notifier(bus, [on_frame], loop=loop)
    port = serial.Serial(settings.lin.port, plan.baud)
    master = Master(port.fileno(), plan.baud, True, settings.lin.response_margin_s, plan.wake_up_s)
    master.start(plan.tables[SensorMode.ENGINE_ON], repeat=True, then_sleep=False)
    Thread(target=master.run, daemon=True).start()
    kalman = KalmanFilter(dim_x=STATES, dim_z=1)
    kalman.H = np.ones((1, STATES))

    async with aiomqtt.Client(settings.mqtt.host, settings.mqtt.port) as client:
        deadline_s = loop.time()
        for tick in count():
            for frame_id, data, _ in master.take():
                signals.update(ldf.get_frame(frame_id).decode(data))
            kalman.predict()
            kalman.update(signals.get("CoarseVoltage", 0.0))
            if tick % 2:
                raws = {request.setpoint: 45, request.counter: tick // 2 % 16}
                data = message.encode(raws | {settings.can.request.crc: 0}, False, True)[:7]
                data += bytes([Crc8SaeJ1850.calc(data)])
                bus.send(can.Message(arbitration_id=message.frame_id, data=data))
            if tick % 200 == 0:
                await client.publish("plain/state", json.dumps(signals))
            deadline_s = max(deadline_s + PERIOD_S, loop.time())
            await asyncio.sleep(deadline_s - loop.time())


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
