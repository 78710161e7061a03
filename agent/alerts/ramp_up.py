"""After a start or a seek, a player climbs its ladder from a low rung. That is no fault."""

_STEP = 0.2  # points: a picture that gains this much is on its way up
_FALLEN = 0.5  # points


class QualityRampUp:
    def __init__(self, patience_s: float) -> None:
        self._left_s = self._patience_s = patience_s
        self._rung = 0.0
        self.sought = False  # since the last picture

    def goes_on(self, video_mos: float, elapsed_s: float) -> bool:
        """It is over once the picture falls, or has not gained for `patience_s`."""
        fallen = video_mos < self._rung - _FALLEN
        if video_mos > self._rung + _STEP or (fallen and self.sought):
            self._rung, self._left_s, fallen = video_mos, self._patience_s, False
        self._left_s -= elapsed_s
        self.sought = False
        return self._left_s > 0 and not fallen
