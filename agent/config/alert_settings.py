"""The keys under `[alerts]` and their defaults: one table for each rule."""

from typing import Annotated, TypeAlias

from msgspec import Meta, Struct, field

from vrqoe.collectors.sample import Ratio

Delay: TypeAlias = Annotated[float, Meta(ge=0, le=86400)]
Timeout: TypeAlias = Annotated[float, Meta(ge=0.1, le=86400)]
Points: TypeAlias = Annotated[float, Meta(ge=0, le=4)]


class MosDropAlertSettings(Struct):
    enabled: bool = True
    points: Annotated[float, Meta(gt=0, le=4)] = 0.5
    margin: Points = 0.2
    memory_s: Timeout = 60.0
    fire_after_s: Delay = 3.0
    resolve_after_s: Delay = 10.0
    good_mos: Annotated[float, Meta(ge=1, le=5)] = 4.0


class LowMosAlertSettings(Struct):
    enabled: bool = True
    mos: Annotated[float, Meta(ge=1, le=5)] = 3.0
    margin: Points = 0.2
    fire_after_s: Delay = 10.0
    resolve_after_s: Delay = 10.0


class StallAlertSettings(Struct):
    enabled: bool = True
    fire_after_s: Delay = 2.0
    resolve_after_s: Delay = 3.0


class SilentPlayerAlertSettings(Struct):
    enabled: bool = True
    fire_after_s: Timeout = 10.0
    resolve_after_s: Delay = 0.0


class StuckLoadingAlertSettings(Struct):
    enabled: bool = True
    fire_after_s: Timeout = 15.0
    resolve_after_s: Delay = 0.0


class StutterAlertSettings(Struct):
    enabled: bool = True
    missed_ratio: Annotated[float, Meta(gt=0, le=0.3)] = 0.05
    window_s: Annotated[float, Meta(ge=10, le=600)] = 60.0
    fire_after_s: Delay = 0.0
    resolve_after_s: Delay = 5.0


class DisconnectAlertSettings(Struct):
    enabled: bool = True
    fire_after_s: Delay = 0.0
    resolve_after_s: Delay = 0.0


class LowBatteryAlertSettings(Struct):
    enabled: bool = True
    ratio: Ratio = 0.15
    margin: Ratio = 0.05
    fire_after_s: Delay = 0.0
    resolve_after_s: Delay = 0.0


class OverheatingAlertSettings(Struct):
    enabled: bool = True
    fire_after_s: Delay = 0.0
    resolve_after_s: Delay = 10.0


class AlertSettings(Struct):
    drop: MosDropAlertSettings = field(default_factory=MosDropAlertSettings)
    low: LowMosAlertSettings = field(default_factory=LowMosAlertSettings)
    stalled: StallAlertSettings = field(default_factory=StallAlertSettings)
    silent: SilentPlayerAlertSettings = field(default_factory=SilentPlayerAlertSettings)
    stuck: StuckLoadingAlertSettings = field(default_factory=StuckLoadingAlertSettings)
    stutter: StutterAlertSettings = field(default_factory=StutterAlertSettings)
    disconnected: DisconnectAlertSettings = field(default_factory=DisconnectAlertSettings)
    battery: LowBatteryAlertSettings = field(default_factory=LowBatteryAlertSettings)
    heat: OverheatingAlertSettings = field(default_factory=OverheatingAlertSettings)
    keep_lost_s: Delay = 900.0
