"""The stages of a reservation and of each of its flows, and every move between them."""

from collections.abc import Mapping
from enum import Enum, auto

from controller.reservations.forms import ReservationState


class Stage(Enum):
    WAITING = auto()  # For its hosts, or for the network to be found after a restart.
    SOLVING = auto()
    INSTALLING = auto()  # It is stored and booked, and the switches have yet to confirm.
    ACTIVE = auto()
    MOVING = auto()  # To where re-planning, a drain or a change wants it.
    DEGRADED = auto()
    BROKEN = auto()
    ENDED = auto()


class Event(Enum):
    ASKED = auto()  # The solver service, that is.
    PUT_OFF = auto()
    BOOKED = auto()
    REFUSED = auto()
    ALL_WHOLE = auto()  # Every flow has all that it asked for, confirmed by the switches.
    SOME_SHORT = auto()
    NONE_CARRIED = auto()
    RELEASED = auto()


_HELD = {
    Event.ALL_WHOLE: Stage.ACTIVE,
    Event.SOME_SHORT: Stage.DEGRADED,
    Event.NONE_CARRIED: Stage.BROKEN,
    Event.RELEASED: Stage.ENDED,
}
_NEW = {Event.REFUSED: Stage.ENDED, Event.RELEASED: Stage.ENDED}

# A reservation starts as waiting or, from the state file, as broken. An event that is not listed is late
# news.
MOVES: Mapping[Stage, Mapping[Event, Stage]] = {
    Stage.WAITING: {**_NEW, Event.ASKED: Stage.SOLVING},
    Stage.SOLVING: {**_NEW, Event.PUT_OFF: Stage.WAITING, Event.BOOKED: Stage.INSTALLING},
    Stage.INSTALLING: {**_NEW, Event.ALL_WHOLE: Stage.ACTIVE},
    Stage.ACTIVE: {**_HELD, Event.BOOKED: Stage.MOVING},
    Stage.MOVING: _HELD,
    Stage.DEGRADED: _HELD,
    Stage.BROKEN: _HELD,
    Stage.ENDED: {},
}

SHOWN_AS = {
    Stage.WAITING: ReservationState.PLACING,
    Stage.SOLVING: ReservationState.PLACING,
    Stage.INSTALLING: ReservationState.PLACING,
    Stage.ACTIVE: ReservationState.ACTIVE,
    Stage.MOVING: ReservationState.ACTIVE,
    Stage.DEGRADED: ReservationState.DEGRADED,
    Stage.BROKEN: ReservationState.BROKEN,
    Stage.ENDED: ReservationState.REJECTED,
}


class FlowStage(Enum):
    UNPLACED = auto()
    RESTORING = auto()  # It keeps its old route's bandwidth, while that route's links and hosts are found.
    INSTALLING = auto()
    CARRYING = auto()
    CHANGING = auto()  # Its rules carry traffic, and others are on their way.
    ENDED = auto()


class FlowEvent(Enum):
    REMEMBERED = auto()  # From the state file.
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
