"""The M and V charts as Faust's manual would have them: an event a message, and a table entry a stream.

Arguments: brokers, app id, topic, state folder, kM, hM, kV, hV.
"""

import asyncio
import math
import sys

import faust

from benchmarks.worker.load import PARTITIONS

ROOT_12 = math.sqrt(12)


def application(brokers, app_id, topic, folder, *design):
    k_m, h_m, k_v, h_v = map(float, design)
    app = faust.App(
        app_id,
        broker=f"kafka://{brokers}",
        store="memory://",
        datadir=folder,
        web_enabled=False,
        topic_partitions=PARTITIONS,
        broker_max_poll_records=5000,
        producer_linger=0.1,
        producer_max_batch_size=256 << 10,
        stream_recovery_delay=0,
        table_standby_replicas=0,
    )
    charts, signals = app.Table("charts", default=lambda: (0.0, 0.0, 0.0)), app.topic(f"{app_id}-signals")

    @app.agent(app.topic(topic, key_type=bytes))
    async def chart(readings):
        async for reading in readings:
            u = 0.5 * math.erfc(-(reading["value"] - 4.2) / 0.1 / math.sqrt(2))
            y, (up, down, spread) = ROOT_12 * (u - 0.5), charts[reading["sensor"]]
            up, down = max(0.0, up + y - k_m), max(0.0, down - y - k_m)
            spread = max(0.0, spread + ROOT_12 * (abs(2 * u - 1) - 0.5) - k_v)
            if max(up, down) >= h_m or spread >= h_v:
                await signals.send(key=reading["sensor"].encode(), value={"stream": reading["sensor"]})
                up = down = spread = 0.0
            charts[reading["sensor"]] = (up, down, spread)

    return app


if __name__ == "__main__":
    asyncio.set_event_loop(asyncio.new_event_loop())
    faust.Worker(application(*sys.argv[1:]), loglevel="error", quiet=True).execute_from_commandline()
