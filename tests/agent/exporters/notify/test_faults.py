"""Which messages go, when, and in what words. Time is simulated."""

import pytest

from tests.support.alerts import ENDED, STALLED, alerts_for, rendered
from vrqoe.agent import Alert, Config
from vrqoe.agent.exporters.notify import NotifyExporter
from vrqoe.agent.exporters.notify.faults import FaultTracker
from vrqoe.agent.exporters.notify.wording import compose_notification, without_markup
from vrqoe.agent.sessions.fleet import Fleet

CONFIG = Config(host_id="pc", names={"p": "Seat 4"})


def episode(start, end, rule="stalled", player="p", host="pc", reason="recovered", **fields):
    def alert(status, message, **more):
        name = f"{player}-{rule}-{start}"
        return Alert(1, name, host, player, "s", 0, rule, status, None, 3.0, message, **more)

    firing = alert("firing", f"It is {rule}", advice=f"Mend the {rule}.", **fields)
    return [(start, firing), (end, alert("resolved", "It is over", reason=reason))]


def messages(*episodes, until=2000):
    tracker, sent = FaultTracker(), []
    events = sorted((event for pair in episodes for event in pair), key=lambda event: event[0])
    for step in range(2 * until):
        while events and events[0][0] <= step / 2:
            tracker.add_alert(events.pop(0)[1], step / 2)
        if tracker.has_pending_messages:
            due = tracker.due_messages(step / 2)
            sent += [
                (step / 2, compose_notification(faults, ended, CONFIG)) for ended, faults in due
            ]
    return sent


def test_a_fault_that_fires_three_rules_is_one_message_and_one_at_its_end():
    (began, first), (ended, last) = messages(
        episode(10, 40, "drop"), episode(11, 20, content="Reef"), episode(25, 50, "low")
    )
    assert (first.title, first.severity) == ("Seat 4: stalled", "warning")
    assert first.body == "Seat 4: It is stalled, in Reef.\nMend the stalled."
    assert (last.title, last.severity) == ("Seat 4: back to normal", "success")
    assert 10 < began <= 15
    assert 50 < ended <= 65


def test_a_low_battery_is_a_fault_of_its_own():
    sent = messages(episode(0, 100), episode(0, 100, "battery"))
    assert [message.severity for _, message in sent] == ["warning"] * 2 + ["success"] * 2


def test_a_seat_is_not_back_to_normal_while_it_has_another_fault():
    sent = messages(episode(0, 100, "battery"), episode(0, 300), episode(0, 900, player="q"))
    first, last, _ = (message for _, message in sent[3:])
    assert first == (
        "Seat 4: one fault is over",
        "Seat 4: It is over.\nStill open: stalled.",
        "info",
    )
    assert last.title == "Seat 4: back to normal"


@pytest.mark.parametrize(
    "earlier", [[episode(0, 400, "stutter")], [episode(0, 5), episode(100, 105)]]
)
def test_a_headset_that_is_lost_during_a_lesser_fault_is_announced_once(earlier):
    outages = (episode(start, start + 5, "disconnected") for start in (300, 310, 320))
    sent = messages(*earlier, *outages)
    assert [at for at, message in sent if message.title == "Seat 4: disconnected"] == [302]


def test_a_freeze_that_turns_into_an_outage_is_one_fault():
    assert len(messages(episode(0, 100), episode(30, 100, "disconnected"))) == 2


def test_a_headset_that_froze_was_lost_and_returned_is_back_to_normal():
    frozen = STALLED | {"flags": ["disconnected"]}
    crash = ENDED | {"flags": ["disconnected"]}
    alerts = alerts_for([rendered()] * 20 + [frozen] * 5 + [crash, rendered()])
    assert messages([(0, alert) for alert in alerts])[-1][1].title.endswith("back to normal")


async def test_a_host_that_returns_after_the_fleet_forgot_it_is_online_again(monkeypatch):
    fleet, statuses = Fleet(CONFIG), []
    monkeypatch.setattr(FaultTracker, "add_host_status", lambda *args: statuses.append(args[2]))
    await NotifyExporter(CONFIG, fleet).start()
    for payload in (b"online", b"offline", b"", b"online"):
        fleet.receive_mqtt_message("vrqoe/booth/status", payload)
    assert statuses[-2:] == [False, True]


@pytest.mark.parametrize("reason", ["paused", "ended", "dismissed", "expired", None])
def test_an_end_that_is_no_recovery_does_not_claim_to_be_one(reason):
    _, (_, last) = messages(episode(0, 5, reason=reason))
    assert ("normal" in last.title, last.severity) == (False, "info")


@pytest.mark.parametrize("period", [8, 20, 60, 200])
def test_a_fault_that_comes_and_goes_for_twenty_minutes_gives_at_most_four_messages(period):
    sent = messages(*(episode(start, start + 4) for start in range(0, 1200, period)))
    assert len(sent) in (2, 4)
    assert sent[-1][1].severity == "success"
    assert sent[-1][0] > 1200 - period


def test_twenty_seats_that_fail_at_once_are_one_message():
    seats = [f"seat{number:02}" for number in range(20)]
    (at, first), (_, last) = messages(*(episode(n / 10, 60, player=s) for n, s in enumerate(seats)))
    assert (at <= 5, first.title, last.title) == (
        True,
        "20 faults have begun",
        "20 faults have ended",
    )
    assert first.body == f"{', '.join(seats)}: stalled. Mend the stalled."


def test_seats_that_fail_one_after_another_are_all_named_in_a_few_messages():
    sent = messages(*(episode(3 * number, 900, player=f"seat{number:02}") for number in range(20)))
    text = [message.body for _, message in sent if message.severity == "warning"]
    assert len(text) <= 8
    assert all("".join(text).count(f"seat{number:02}") == 1 for number in range(20))


def test_another_hosts_player_has_that_hosts_name_for_it():
    (_, first), _ = messages(episode(0, 5, player="q", host="booth", name="Seat 9"))
    assert first.title == "Seat 9 on booth: stalled"


@pytest.mark.parametrize(
    "text",
    ["@everyone", "<!channel>", "<@123>", "**a**", "[a](http://b)", "`a`", "_a_", "~a~", "a\nb"],
)
def test_markup_and_mentions_are_defused(text):
    assert not any(part in without_markup(text) for part in [*"@<>*`[~_\n", "://"])


def test_ordinary_names_stay_as_they_are():
    assert without_markup("Café 4, rig_2 & quest-1W (45%)") == "Café 4, rig_2 & quest-1W (45%)"
