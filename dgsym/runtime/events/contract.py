"""What events offer the step loop, and what a system prints of them."""

from dgsym.runtime.contracts import Constant, Numbers, Option, Part, Real, Vector, computed

# An event's record: the sign that it had at the end of the last step, and so far along this one
# (zero while it sits on a zero); its rounding; the side that it came from, if it is due, and if its
# reset has turned it back; the time of a zero that is yet to be tried; whether it has been at rest
# on its zero; and its past occurrences.
SIDE, TRIAL_SIDE, NOISE, DUE, REBOUND, FORESEEN, RESTING = range(7)
COUNT, LAST_TIME, LAST_GAP, LONGEST_GAP, RECORD_LENGTH = range(7, 12)


class Events(Part):
    def start_events(self) -> None: ...
    def land_on_event(self) -> None: ...  # shortens the planned step, while one is being located
    def overshoots_event(self) -> bool: ...  # the solved step must be taken again
    def fire_due_events(self) -> bool: ...  # returns whether it waits for a longer log


class EventFunctions(Part):
    jump_events: Constant[int]  # so many follow the user's, to find where sensitivities jump
    event_switches: Constant[int]  # then the switching functions at whose zeros events jump
    directions: Constant[Numbers]
    terminals: Constant[Numbers]  # the occurrence at which each event ends the run, or 0
    resets: Constant[Numbers]  # whether each event has one
    variables: Constant[int] = computed(lambda c: c.variations // c.primal_n)

    def event_values(self, t: Real, y: Vector, out: Vector) -> None: ...
    def event_sizes(self, t: Real, y: Vector, out: Vector) -> None: ...  # rounding, over eps
    def reset(self, event: int, t: Real, y: Vector, out: Vector) -> None: ...
    def event_rates(self, t: Real, y: Vector, out: Vector) -> None: ...  # see saltation.py
    def event_variations(self, t: Real, y: Vector, out: Vector) -> None: ...


class EventState(Part):
    log: Option[Numbers]  # see `logged_row`
    log_capacity: Option[int]
    logged: int
    records: Vector = computed(lambda c: RECORD_LENGTH * c.events)
    due: Real  # how many rounds of events there have been at this time, if another is to come
    past_jump: Real  # the time from which events are on their new branches

    def fire_round(self) -> None: ...
