"""When each reservation that has times is next to start or to end."""

from bisect import bisect_left, bisect_right, insort

from controller.reservations.stored import Terms

_Item = tuple[float, bool, str]  # At one time, ends come before starts.


class Agenda:
    def __init__(self) -> None:
        self._items: list[_Item] = []
        self._item_of: dict[str, _Item] = {}

    def note(self, id_: str, terms: Terms) -> None:
        self.drop(id_)
        if time := terms.starts_at or terms.expires_at:
            self._item_of[id_] = item = time, terms.starts_at is not None, id_
            insort(self._items, item)

    def drop(self, id_: str) -> None:
        if item := self._item_of.pop(id_, None):
            del self._items[bisect_left(self._items, item)]

    def due(self, unix_time: float) -> list[str]:
        last = bisect_right(self._items, unix_time, key=lambda item: item[0])
        return [id_ for _, _, id_ in self._items[:last]]
