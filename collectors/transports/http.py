"""`POST /v1/samples`."""

import asyncio
from typing import Any

from aiohttp import web

from .. import limits
from ..errors import SampleError
from ..intake import SampleIntake

_ERRORS_LISTED = 100
_SAMPLES_PER_TURN = 100  # of the event loop, so a large batch does not hold up other players


async def read_request_body(request: web.Request, intake: SampleIntake) -> bytes:
    """The request's body. One that is too large is counted and answered with 413."""
    try:
        if (request.content_length or 0) <= limits.REQUEST_BYTES:
            return await request.read()
    except web.HTTPRequestEntityTooLarge:
        pass
    except (web.RequestPayloadError, ConnectionError):
        error = intake.reject(SampleError("syntax", "the body is cut short or badly encoded"))
        raise web.HTTPBadRequest(text=str(error)) from None
    error = intake.reject(SampleError("limit", f"a request is over {limits.REQUEST_BYTES} bytes"))
    raise web.HTTPRequestEntityTooLarge(limits.REQUEST_BYTES, 0, text=str(error))


async def handle_samples_post(intake: SampleIntake, request: web.Request) -> web.Response:
    """Answer 200, or 400 when nothing in the request was of use. A retry is no failure."""
    count = rejected = faults = 0
    errors: list[dict[str, Any]] = []
    for error in intake.submit_each_in_payload(await read_request_body(request, intake)):
        count += 1
        if error:
            rejected += 1
            faults += error.reason != "repeat"
            if len(errors) < _ERRORS_LISTED:
                errors.append(
                    {
                        "line": error.line,
                        "field": error.field,
                        "reason": error.reason,
                        "detail": error.detail,
                    }
                )
        if count % _SAMPLES_PER_TURN == 0:
            await asyncio.sleep(0)
    reply = {"accepted": count - rejected, "rejected": rejected, "errors": errors}
    return web.json_response(reply, status=400 if faults == count > 0 else 200)
