"""Tell a repeated sample from a restarted count, for the log readers, the scorer and replay."""

from .sample import Sample


def is_repeated_sample(
    sample: Sample, first_seq: int | None, last_seq: int | None, last_ts: float, over: bool
) -> bool:
    """Return whether `sample`, taken alone, repeats one that its session already has.

    The other arguments describe the last session of that name, and whether it is `over`.
    """
    if sample.seq is None or last_seq is None:
        return over and sample.state == "ended"
    if sample.seq > last_seq:
        return False
    if sample.ts is not None:
        return sample.ts <= last_ts or sample.seq == last_seq
    # With no clock to go by, only a named session is sure to be the same playback.
    return not (over and sample.session is None and sample.seq <= (first_seq or 0))
