"""Why the kernel stopped, in the modeller's words."""

from microsim.errors import LocatedError, ModelError
from microsim.states.failures import Failure
from microsim.states.people.kernel.records import ENDLESS, ENDLESS_BIRTHS, ENDLESS_VISITS, NO_ROOM, NO_ROOM_FOR_VISITS
from microsim.states.people.layout.event_layout import EventLayout

MOST_CHILDREN = 50_000_000


def error_of(failure: Failure, layout: EventLayout, draw: int) -> ModelError:
    when = f"at time {failure.time:.6g} in draw {draw}"
    if failure.kind == NO_ROOM:
        return LocatedError(f"more than {MOST_CHILDREN:,} children are born in draw {draw}. Does birth lead to birth?")
    if failure.kind == ENDLESS_BIRTHS:
        name = layout.names[failure.guard]
        return LocatedError(f'by "{name}", each newborn gives birth at once, and so on without end, {when}')
    if failure.kind not in (ENDLESS, ENDLESS_VISITS, NO_ROOM_FOR_VISITS):
        return layout.code.error(failure, draw)
    if failure.guard < 0:
        return LocatedError(f"the members of groups go on changing each other without end, {when}")
    if failure.kind != ENDLESS:
        return LocatedError(
            f'the visits that "{layout.visit_routes[failure.guard]}" began set each other off without end, {when}. '
            "A visit's tree must remember who has had one, and then set off no more"
        )
    name = layout.names[failure.guard]
    if failure.guard >= len(layout.kinds):
        return LocatedError(f'the trigger "{name}" would fire for ever {when}: after its effect, `when` holds again')
    return LocatedError(
        f'"{name}" happens again and again in no time, {when}. Its effect must end its `when`, or it must take time'
    )
