"""How often an infection's contacts reach one person in the ODE.

That is their exposure, which is their susceptibility if they are in the event's column and 0 if not, times a force that
is the same for everyone: the contacts that are made, shared among the people of the column.
"""

from dataclasses import replace

from microsim.expressions.functions import maximum, minimum
from microsim.expressions.symbols import Quantity, is_constant, node
from microsim.states.traced_model import Contacts, TracedAmount, TracedModel

EMPTY = 1e-9
"""A column with less than this share of everyone is all but empty, and its contacts fade out with its people."""
FASTEST = 1e4
"""The highest yearly rate at which contacts with a column move someone, which is after about an hour.

As a column empties, the rate for each of its last people grows without bound, and the integrator's steps would shrink
with it.
"""


def exposure_of(traced: TracedModel, contacts: Contacts) -> TracedAmount | None:
    """None if it is 1 for everyone."""
    if contacts.susceptibility:
        return replace(contacts.susceptibility, among=contacts.column)
    return traced.weights[contacts.column_sum] if contacts.column else None


def force_in_column(traced: TracedModel, event: int, moving: Quantity) -> Quantity:
    """`moving` is the person's exposure, times the chance that a contact takes them out of their state."""
    made = node("sum", (), traced.events[event].name)
    people = node("sum", (), traced.contacts[event].column_sum)
    kept = made * minimum(1.0, people / EMPTY)
    shared_among = maximum(people, EMPTY)
    if not is_constant(moving, 0):
        shared_among = maximum(shared_among, made * (moving / FASTEST))
    return kept / shared_among
