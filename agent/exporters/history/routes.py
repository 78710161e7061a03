"""`/v1/history`, `/v1/incidents` and the page's own routes. The file is read on other threads."""

import asyncio
import difflib
import itertools
import json
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, TypeAlias

import msgspec
from aiohttp import web

from vrqoe.collectors.errors import InputError

from ...estimate import Summary, is_failed_start
from ...scoring.scored_sample import watched_seconds
from ...sessions.groups import costliest_cause
from ..csv_files import CsvStyle, summaries_csv
from .incidents import find_incidents, incidents_csv
from .notes import missing_data_notes
from .query import KEYS, HistoryQuery
from .ranking import rank_sessions, ranking_csv
from .reading import HistoryReader

MAX_PAGE_SESSIONS = 1000
MAX_PAGE_INCIDENTS = 200
NOTES_HEADER = "Vrqoe-Notes"

_WORDS = ("since", "until", "by", "find", "format", "delimiter", "columns", *KEYS)
_DELIMITERS = {",": ",", "comma": ",", ";": ";", "semicolon": ";", "tab": "\t"}
_MAX_HEADER_BYTES = 4000
_ITEMS_AT_ONCE = 250


class _HistoryRequest(NamedTuple):
    reader: HistoryReader
    query: HistoryQuery
    csv: CsvStyle | None  # None asks for JSON
    session_id: int


class _HistoryResponse(NamedTuple):
    pieces: Iterator[bytes]  # it may be a hundred megabytes, so it is never held whole
    notes: list[str] = []  # noqa: RUF012


_Handler: TypeAlias = Callable[[_HistoryRequest], _HistoryResponse]


def history_http_routes(
    new_reader: Callable[[], HistoryReader], on_garbled: Callable[[list[int]], None]
) -> list[web.RouteDef]:
    """`on_garbled` is told the ids of the sessions that an answer could not read."""

    def make_get_route(path: str, answer: _Handler) -> web.RouteDef:
        async def handle_request(request: web.Request) -> web.Response:
            try:
                _reject_misspelt_parameters(request.query.keys())
                query, csv = (
                    HistoryQuery.from_parameters(request.query),
                    _requested_csv_style(request.query),
                )
            except InputError as error:
                raise web.HTTPBadRequest(text=f"{error}\n") from None
            question = _HistoryRequest(
                new_reader(), query, csv, int(request.match_info.get("id", 0))
            )
            try:
                pieces, notes = await asyncio.to_thread(answer, question)
                first = await asyncio.to_thread(next, pieces, b"")
            except (InputError, OSError) as error:
                raise web.HTTPServiceUnavailable(text=f"{error}\n") from None

            async def stream_response_body() -> AsyncIterator[bytes]:
                yield first
                while piece := await asyncio.to_thread(next, pieces, b""):
                    yield piece
                if question.reader.unreadable:
                    on_garbled(list(question.reader.unreadable))

            is_csv = csv is not None and not path.startswith("/v1/page/")
            return web.Response(
                body=stream_response_body(), headers=_response_headers(path, is_csv, notes)
            )

        return web.get(path, handle_request)

    return [
        make_get_route("/v1/history", _answer_history_query),
        make_get_route("/v1/incidents", _answer_incidents_query),
        make_get_route("/v1/page/history", _answer_page_session_list),
        make_get_route("/v1/page/history/{id:[0-9]{1,18}}", _answer_page_session_detail),
        make_get_route("/v1/page/incidents", _answer_page_incident_list),
    ]


def _answer_history_query(question: _HistoryRequest) -> _HistoryResponse:
    reader, query, csv, _ = question
    if query.by:
        ranking = rank_sessions(reader, query)
        pieces = ranking_csv(query, ranking, csv) if csv else _encode_json_array_in_chunks(ranking)
    elif csv:
        summaries = reader.summaries(reader.session_ids(query, "started"))
        pieces = summaries_csv(summaries, csv, reader.label_names(query))
    else:
        pieces = _encode_json_array_in_chunks(reader.summaries(reader.session_ids(query)))
    pieces = itertools.chain([next(pieces)], pieces)  # so that the notes cover the first records
    return _HistoryResponse(pieces, missing_data_notes(reader, query))


def _answer_incidents_query(question: _HistoryRequest) -> _HistoryResponse:
    reader, query, csv, _ = question
    incidents, omitted = find_incidents(reader, query)
    pieces = incidents_csv(incidents, csv) if csv else _encode_json_array_in_chunks(incidents)
    return _HistoryResponse(pieces, missing_data_notes(reader, query, omitted))


def _answer_page_session_list(question: _HistoryRequest) -> _HistoryResponse:
    reader, query, *_ = question
    ids = reader.session_ids_worst_first(query)
    sessions = [
        _session_row_for_page(key, record.summary)
        for key, record in reader.records(ids[:MAX_PAGE_SESSIONS])
    ]
    labels, notes = reader.label_names(query), missing_data_notes(reader, query)
    return _json_object_response(sessions=sessions, total=len(ids), labels=labels, notes=notes)


def _answer_page_session_detail(question: _HistoryRequest) -> _HistoryResponse:
    reader, _, _, session_id = question
    for key, record in reader.records([session_id]):
        return _json_object_response(
            **_session_row_for_page(key, record.summary),
            alerts=record.alerts,
            alerts_omitted=record.alerts_omitted,
            points=reader.session_curve(key, record.summary.ts),
            titles=[
                msgspec.structs.asdict(title) | {"failed_start": bool(title.failed_starts)}
                for title in reader.title_figures(key)
            ],
        )
    raise web.HTTPNotFound(text="The history does not hold that session\n")


def _answer_page_incident_list(question: _HistoryRequest) -> _HistoryResponse:
    reader, query, *_ = question
    incidents, omitted = find_incidents(reader, query)
    notes = missing_data_notes(reader, query, omitted)
    return _json_object_response(
        incidents=incidents[:MAX_PAGE_INCIDENTS], total=len(incidents), notes=notes
    )


def _session_row_for_page(key: int, summary: Summary) -> dict[str, Any]:
    failed = is_failed_start(summary)
    cause, _ = costliest_cause(summary) or (None, 0.0)
    return {
        "id": key,
        "summary": summary,
        "failed_start": failed,
        "cause": "startup" if failed else cause,
        "watched_s": watched_seconds(summary),
    }


def _json_object_response(**fields: object) -> _HistoryResponse:
    return _HistoryResponse(iter([msgspec.json.encode(fields)]))


def _encode_json_array_in_chunks(items: Iterable[object]) -> Iterator[bytes]:
    items, opening = iter(items), b"["
    while batch := list(itertools.islice(items, _ITEMS_AT_ONCE)):
        yield opening + msgspec.json.encode(batch)[1:-1]
        opening = b","
    yield b"]" if opening == b"," else b"[]"


def _reject_misspelt_parameters(words: Iterable[str]) -> None:
    """Other unknown words pass, since most are a token or defeat a cache."""
    for word in words:
        if word not in _WORDS and not word.startswith("labels."):
            if near := difflib.get_close_matches(word.lower(), _WORDS, cutoff=0.75):
                raise InputError(f"{word!r} is not known; did you mean {near[0]!r}?")
            if word.lower().startswith("label"):
                raise InputError(f"{word!r} is not known; filter by labels.NAME=VALUE")


def _requested_csv_style(words: Mapping[str, str]) -> CsvStyle | None:
    def validated_parameter(word: str, *choices: str) -> str:
        if (given := words.get(word) or choices[0]) not in choices:
            raise InputError(f"{word} is {given!r}; expected one of: {' '.join(choices)}")
        return given

    kind = validated_parameter("format", "json", "csv", "spreadsheet")
    delimiter = _DELIMITERS[validated_parameter("delimiter", *_DELIMITERS)]
    is_short = validated_parameter("columns", "all", "short") == "short"
    return None if kind == "json" else CsvStyle(kind == "spreadsheet", delimiter, is_short)


def _response_headers(path: str, is_csv: bool, notes: list[str]) -> dict[str, str]:
    headers = {"Cache-Control": "no-store", "Content-Type": "application/json"}
    if is_csv:
        headers["Content-Type"] = "text/csv; charset=utf-8"
        headers["Content-Disposition"] = f'attachment; filename="{path.rpartition("/")[2]}.csv"'
    while len(text := json.dumps(notes)) > _MAX_HEADER_BYTES:  # clients refuse long headers
        notes = [*notes[:-2], "More is missing; `vrqoe report` lists it."]
    return (headers | {NOTES_HEADER: text}) if notes else headers
