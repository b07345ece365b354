from functools import partial

from controller.timeline import Future, Timeline


def test_chores_share_a_tick_and_are_done_a_few_at_a_time_while_timers_are_not_held_back():
    timeline, done = Timeline(0.0), []
    for number in range(100):
        timeline.after_about(0.99 + number / 5000, partial(done.append, "chore"))
        timeline.after(1.0, partial(done.append, "timer"))
    timeline.now = timeline.next_due()
    timeline.run_due()
    assert (timeline.now, done.count("timer"), done.count("chore")) == (1.0, 100, 32)
    while timeline.next_due() <= timeline.now:
        timeline.run_due()
    assert done.count("chore") == 100


def test_urgent_work_puts_chores_off_but_not_for_ever():
    timeline, done_at = Timeline(0.0), []
    timeline.after_about(0.1, lambda: done_at.append(timeline.now))
    for step in range(100):
        timeline.now = step / 100
        timeline.put_off_chores()
        timeline.run_due()
    assert done_at == [0.6]


def test_a_coroutine_goes_on_as_time_passes_and_values_come():
    timeline, answer, seen = Timeline(0), Future(), []

    async def work():
        seen.append(await timeline.until(lambda: timeline.now >= 1, patience_s=0.5))
        seen.append(await timeline.until(lambda: timeline.now >= 1, patience_s=2))
        return await answer

    timeline.start(work()).then(seen.append)
    for timeline.now in (0.4, 0.6, 0.9, 1.1):
        timeline.run_due()
    assert seen == [False, True]
    for value in ("first", "second"):
        answer.set(value)
    assert seen == [False, True, "first"]


def test_work_in_turns_yields_sooner_in_a_turn_that_is_overrunning():
    timeline, done = Timeline(0), []

    async def work():
        async for item in timeline.in_turns(range(100), 32):
            done.append(item)

    timeline.start(work())
    counts, timeline.is_overrunning = [len(done)], lambda: True
    for timeline.now in (1, 2):
        timeline.run_due()
        counts.append(len(done))
    assert counts == [32, 36, 40]
