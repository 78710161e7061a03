"""`score_frame`: what `vrqoe score` does, for pandas."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from vrqoe.collectors.errors import InputError, SampleError
from vrqoe.collectors.logs.log_format import LogContext
from vrqoe.collectors.logs.typed_rows import decode_column_batches
from vrqoe.collectors.parsing.columns import field_for_column
from vrqoe.collectors.parsing.fields import normalised_column_name
from vrqoe.collectors.sample import Sample

from ...config.loading import validate_config
from ...config.settings import Config
from ...estimate import Estimate, Summary
from ...exporters.columns import Batch, EstimateColumns, label_names, summary_table
from ...sessions.scorer import Scorer
from .counting import CountingScorer

if TYPE_CHECKING:
    from pandas import DataFrame

_BATCH_ROWS = 10_000


def score_frame(
    frame: "DataFrame", config: Config | Mapping[str, Any] | None = None, sessions: bool = False
) -> "DataFrame":
    """Score a frame whose columns are those of a CSV log, into one with those of `--output csv`.

    An estimate has the index of its sample. With `sessions`, a row is a session's summary.
    A bad row is left out with a warning, and if every row is bad, `ValueError` says why.
    """
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"expected a pandas DataFrame, not {type(frame).__name__}")
    if isinstance(config, Mapping):
        config = validate_config(dict(config), "config")
    elif not isinstance(config, Config | None):
        raise TypeError(f"config should be a Config or a dict, not {type(config).__name__}")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    samples = frame.reset_index(named) if named else frame
    names = [normalised_column_name(str(name)) for name in samples.columns]
    paths = [column.path for column in map(field_for_column, names) if column]
    if isinstance(samples.index, pd.DatetimeIndex | pd.TimedeltaIndex) and ("ts",) not in paths:
        samples, names = samples.reset_index(allow_duplicates=True), ["ts", *names]
    labels = [str(path[1]) for path in paths if path[:-1] == ("labels",)]

    scorer, columns = Scorer(config), EstimateColumns(Estimate, labels)
    scorer.checks_alerts = sessions  # a summary counts them
    errors: list[SampleError] = []
    summaries: list[Summary] = []
    estimates: list[Estimate] = []
    row_labels: list[dict[str, str] | None] = []
    places: list[int] = []
    counter = CountingScorer(scorer, errors.append)

    def collect_estimate(sample: Sample, estimate: Estimate) -> None:
        estimates.append(estimate)
        row_labels.append(sample.labels)
        places.append(counter.line - 1)

    if sessions:
        scorer.on_summary.append(summaries.append)
    else:
        scorer.on_sample.append(collect_estimate)
    counter.score(decode_column_batches(names, _data_frame_batches(samples), LogContext()))
    scorer.close()

    if errors:
        place, errors[0].line = (errors[0].line or 1) - 1, None
        message = (
            f"{counter.describe_counts()}; the first is at index {frame.index[place]}: {errors[0]}"
        )
        if not counter.scored:
            raise InputError(message)
        warnings.warn(message, stacklevel=2)
    if counter.scored and (warning := counter.no_result_warning()):
        warnings.warn(warning.partition("; --column")[0], stacklevel=2)
    if sessions:
        return _build_typed_data_frame(*summary_table(summaries, label_names(summaries, labels)))
    # The index loses its names, which the columns have taken.
    index = frame.index[places].set_names([None] * frame.index.nlevels)
    return _build_typed_data_frame(
        columns, [columns.cells_by_column(estimates, row_labels)]
    ).set_axis(index)


def _data_frame_batches(frame: "DataFrame") -> Iterator[Batch]:
    for start in range(0, len(frame), _BATCH_ROWS):
        batch = frame.iloc[start : start + _BATCH_ROWS]
        yield batch.astype(object).where(batch.notna(), None).to_numpy().T.tolist()


def _build_typed_data_frame(columns: EstimateColumns, batches: Iterable[Batch]) -> "DataFrame":
    """Return a frame whose column types are the same whatever it holds, as Dask needs."""
    import pandas as pd

    held = list(batches)
    series = {}
    for place, (name, kind) in enumerate(columns.types.items()):
        cells = list(itertools.chain.from_iterable(batch[place] for batch in held))
        series[name] = pd.Series(cells, dtype="boolean" if kind is bool else kind)
    return pd.DataFrame(series)
