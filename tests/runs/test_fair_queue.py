from lma_engine.runs.execution.fair_queue import FairQueue
from lma_engine.runs.starting import start_run
from tests.runs.helpers import assert_same_draws, ended, wait_until, whole_run
from tests.support import sample

QUICK, ENDLESS = sample("columbus", draws=50, warmup=50), sample("columbus", draws=10**7, chains=1)


def test_runs_past_the_cap_wait_in_order_and_know_their_place(pool):
    queue = FairQueue(pool, at_once=1, turn_seconds=1e9)
    tickets = [queue.join() for _ in range(3)]
    first, second, third = (
        start_run(each, ticket, None, False) for each, ticket in zip((ENDLESS, QUICK, QUICK), tickets, strict=True)
    )
    wait_until(first.fit.drawn)
    assert [ticket.obstacle[-21:] for ticket in tickets] == ["", "number 1 in the queue", "number 2 in the queue"]
    assert second.progress("grf").done == third.progress("grf").done == 0
    first.stop()
    queue.leave(tickets[0])
    assert_same_draws(ended(second).fit, whole_run(QUICK, pool).fit)
    assert (third.progress("grf").done, queue.place(tickets[2])) == (0, 1)
    third.stop()
    assert ended(third).progress("grf").phase == "stopped"


def test_a_long_run_gives_way_and_then_goes_on(pool):
    queue = FairQueue(pool, at_once=1, turn_seconds=0.3)
    long, short = start_run(ENDLESS, queue.join(), None, False), start_run(QUICK, ticket := queue.join(), None, False)
    assert ended(short).fit.finished
    queue.leave(ticket)
    done = long.progress("lma").done
    wait_until(lambda: long.progress("lma").done > done)
    long.stop()
    ended(long)
