import asyncio
import json

from vrqoe.collectors import limits
from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.transports.mqtt import MqttSampleInbox


def inbox_and_intake():
    seen = []
    intake = SampleIntake("mqtt", lambda sample, arrival: seen.append(sample.seq))
    return MqttSampleInbox(intake), intake, seen


async def test_messages_from_another_thread_arrive_in_order():
    inbox, _, seen = inbox_and_intake()
    await asyncio.to_thread(
        lambda: [inbox.put_samples(b'{"seq":%d}' % n, False) for n in range(5000)]
    )
    async with asyncio.timeout(30):
        while len(seen) < 5000:
            await asyncio.sleep(0.01)
    assert seen == list(range(5000))


async def test_a_flood_is_bounded_and_counted():
    inbox, intake, seen = inbox_and_intake()
    inbox.put_samples(b" " * (limits.REQUEST_BYTES + 1), False)
    for number in range(400):
        inbox.put_samples(json.dumps({"seq": number}).encode().ljust(100_000), False)
    inbox.put_samples(b"", True)
    inbox.close()
    inbox.put_samples(b"{}", False)
    await asyncio.sleep(0)
    assert seen == list(range(335))  # what fits in 32 MiB
    assert intake.rejected == {"limit": 1 + 65 + 1}  # too large, too many and too late
    assert intake.received == 402
