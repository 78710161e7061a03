"""Logs to read, and what the reader makes of them."""

import csv
import io
import json

from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.logs.files import read_log

EPOCH_S = 1_797_779_045  # 2026-12-20 15:04:05 UTC
PICTURE = {"video.bitrate_kbps": 3000, "video.width": 1920, "video.height": 1080}


def as_csv(rows):
    text = io.StringIO()
    writer = csv.DictWriter(text, dict.fromkeys(name for row in rows for name in row))
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def as_lines(rows):
    return "".join(json.dumps({"player": "default"} | row) + "\n" for row in rows)


def items(data, context=None):
    data = data.encode() if isinstance(data, str) else data
    return [item for _, item in read_log(io.BytesIO(data), context)]


def samples(data, context=None):
    found = items(data, context)
    assert not [str(item) for item in found if isinstance(item, SampleError)]
    return found
