"""The states of a reservation and the stages of each of its flows, and every move between them."""

from collections.abc import Mapping
from enum import Enum, auto

from controller.reservations.forms import ReservationState as State


class Event(Enum):
    ADMITTED = auto()
    BOOKED_AHEAD = auto()
    ALL_WHOLE = auto()  # Every flow has all that it asked for, confirmed by the switches.
    SOME_SHORT = auto()
    NONE_CARRIED = auto()
    ENDED = auto()  # Refused or released.


_HELD = {
    Event.ALL_WHOLE: State.ACTIVE,
    Event.SOME_SHORT: State.DEGRADED,
    Event.NONE_CARRIED: State.BROKEN,
    Event.ENDED: State.REJECTED,
}

# A reservation starts as placing or, from the state file, as scheduled or broken.
# An event that is not listed is no news.
MOVES: Mapping[State, Mapping[Event, State]] = {
    State.PLACING: {
        Event.ADMITTED: State.ACTIVE,
        Event.BOOKED_AHEAD: State.SCHEDULED,
        Event.ENDED: State.REJECTED,
    },
    State.SCHEDULED: _HELD,
    State.ACTIVE: _HELD,
    State.DEGRADED: _HELD,
    State.BROKEN: _HELD,
    State.REJECTED: {},
}


class FlowStage(Enum):
    UNPLACED = auto()
    RESTORING = auto()  # It keeps its old route's bandwidth, while that route's links and hosts are found.
    INSTALLING = auto()
    CARRYING = auto()
    CHANGING = auto()  # Its rules carry traffic, and others are on their way.
    ENDED = auto()


class FlowEvent(Enum):
    REMEMBERED = auto()  # From the state file, or at its start from the calendar.
    BOOKED = auto()
    CONFIRMED = auto()
    GIVEN_UP = auto()
    RELEASED = auto()


_LIVE = {FlowEvent.GIVEN_UP: FlowStage.UNPLACED, FlowEvent.RELEASED: FlowStage.ENDED}

FLOW_MOVES: Mapping[FlowStage, Mapping[FlowEvent, FlowStage]] = {
    FlowStage.UNPLACED: {
        **_LIVE,
        FlowEvent.REMEMBERED: FlowStage.RESTORING,
        FlowEvent.BOOKED: FlowStage.INSTALLING,
    },
    FlowStage.RESTORING: {**_LIVE, FlowEvent.BOOKED: FlowStage.INSTALLING},
    FlowStage.INSTALLING: {
        **_LIVE,
        FlowEvent.BOOKED: FlowStage.INSTALLING,
        FlowEvent.CONFIRMED: FlowStage.CARRYING,
    },
    FlowStage.CARRYING: {**_LIVE, FlowEvent.BOOKED: FlowStage.CHANGING},
    FlowStage.CHANGING: {
        **_LIVE,
        FlowEvent.BOOKED: FlowStage.CHANGING,
        FlowEvent.CONFIRMED: FlowStage.CARRYING,
    },
    FlowStage.ENDED: {},
}
