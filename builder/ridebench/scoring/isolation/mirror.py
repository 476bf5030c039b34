"""What stands in for the engine in a submission's process, by messages to the evaluator."""

import os
from typing import Any, BinaryIO

import numpy as np
from pydantic_core import from_json

from ridebench.common.columns import Array, Columns
from ridebench.engine.listing import Listing, listing_of
from ridebench.engine.options import Change, Decision, Options
from ridebench.engine.state import Present
from ridebench.engine.world import NONE
from ridebench.scoring.isolation.protocol import PACKED, REPLY_MARK, Narrowing, line

Message = dict[str, Any]


class Wire:
    """Takes over stdin and stdout, out of the way of what the policy reads or prints."""

    def __init__(self) -> None:
        self._in: BinaryIO = os.fdopen(os.dup(0), "rb")
        self._out: BinaryIO = os.fdopen(os.dup(1), "wb")
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)

    def receive(self) -> Message:
        """The next message. A state has its packed tables as `records`."""
        text = self._in.readline()
        if not text:
            raise EOFError
        message = from_json(text)
        if "bytes" in message:
            packed, first = np.empty(sum(message["bytes"]), np.uint8), 0
            self._in.readinto(packed)  # type: ignore[attr-defined]
            message["records"] = records = []
            for size, dtype in zip(message["bytes"], PACKED[message["type"]], strict=True):
                records.append(np.ndarray(size // dtype.itemsize, dtype, packed, first))
                first += size
        return message

    def send(self, reply: Message | list[int]) -> None:
        """Answer the last message."""
        self._out.write(REPLY_MARK + line(reply))
        self._out.flush()


_History = tuple[Change, ...]


class Conversation:
    """The evaluator holds one set of plans and one list, which this brings to what is asked for."""

    def __init__(self, wire: Wire) -> None:
        self.narrowing = listing_of(())
        self._wire = wire

    def enter(self, message: Message) -> "Mirror":
        """Begin a decision."""
        self._history: _History = ()
        self._shown, self._message = self.narrowing, message
        self.own = {
            name: np.array(values, object if str in map(type, values) else float)
            for name, values in message.get("own", {}).items()
        }
        self._present: Present | None = None
        return Mirror(self, (), message["records"][:2])

    def options(self, mirror: "Mirror", listing: Listing) -> Options:
        """The options that are left to some plans."""
        table, capacity, trips, stops = self.state(mirror.history, listing)["records"][2:]
        options = Options._of(mirror.moment, table, capacity, len(self._message["records"][0]))
        options._history, options._listing = mirror.history, listing
        if len(trips):
            options._trips = trips.reshape(len(table), -1)
        if len(stops):
            options._stops = stops.reshape(len(table), -1)
        return options

    def present(self) -> Present:
        """What a fork starts from. Asking for it changes neither the plans nor the list."""
        if self._present is None:
            self._wire.send({"present": True})
            self._present = Present(*self._wire.receive()["records"])
        return self._present

    def state(self, history: _History, listing: Listing | None = None) -> Message:
        """The message that shows the plans after some moves."""
        reply = self._reach(history)
        reply |= self._switch(listing or self.narrowing, bool(reply))
        if reply:
            self._ask(reply)
        return self._message

    def reply_with(self, decision: Decision) -> Message | list[int]:
        """The reply that makes a decision. Rows alone are a bare list, which is quicker to read."""
        reply, rows = self._reach(decision._options._history), decision._rows
        reply |= self._switch(decision._options._listing, bool(reply))
        taken = rows[rows >= len(rows)].tolist()
        return reply | {"rows": taken} if reply else taken

    def _reach(self, history: _History) -> Message:
        """Make the moves that the evaluator lacks, but return the last reply unsent."""
        reply: Message = {}
        done = len(self._history)
        if done > len(history) or (done and history[done - 1] is not self._history[-1]):
            reply, done = {"restart": True}, 0
        for move in history[done:]:
            if move.listing is not None:
                reply |= self._switch(move.listing, bool(reply))
            if reply and (move.listing is not None or "insert" in reply):
                self._ask(reply)
                reply = {}
            reply["insert" if move.listing is None else "take"] = move.rows.tolist()
        self._history = history
        return reply

    def _switch(self, listing: Listing, has_changed: bool) -> Message:
        """What a reply needs for the next list to be this one."""
        if not has_changed and _is_same(listing, self._shown):
            return {}
        self._shown = listing
        if listing.request != NONE:
            wanted = self.narrowing._replace(stops=listing.stops)
            narrowing = {} if _is_same(wanted, self.narrowing) else self._narrow(wanted)
            return narrowing | {"insertions": listing.request}
        if has_changed and _is_same(listing, self.narrowing):
            return {}
        return self._narrow(listing)

    def _narrow(self, listing: Listing) -> Message:
        self.narrowing = listing
        return {"options": Narrowing.of(listing)}

    def _ask(self, reply: Message) -> None:
        self._wire.send(reply)
        self._message = self._wire.receive()


class Mirror:
    """The `Sheet` behind a `State` or a `Plans`."""

    def __init__(self, talk: Conversation, history: _History, records: list[Array]) -> None:
        self.moment = NONE
        self.history = history
        self._talk = talk
        self._fleet: Array | None = records[0]
        self._requests = records[1]

    def fleet(self) -> Array:
        """The vehicles' records."""
        if self._fleet is None:
            self._fleet = self._talk.state(self.history)["records"][0]
        return self._fleet

    def open_requests(self) -> Array:
        """The open requests' records."""
        return self._requests

    def own_columns(self) -> Columns:
        """The user's own columns of the open requests."""
        return self._talk.own

    def options(self, listing: Listing) -> Options:
        """The options that are left."""
        return self._talk.options(self, listing)

    def present(self) -> Present:
        """What a fork starts from."""
        return self._talk.present()

    def copy(self) -> "Mirror":
        """Plans that can be changed apart from these."""
        twin = Mirror(self._talk, self.history, [self.fleet(), self._requests])
        twin.moment = self.moment
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> "Mirror":
        return self.copy()

    def take(self, options: Options, rows: Array) -> None:
        """Commit rows of the present options. The evaluator is told when that matters."""
        move = Change(options._listing, rows, options._requests_of(rows))
        self.history, self._fleet = (*self.history, move), None

    def insert_cheapest(self, requests: Array) -> Array:
        """Commit each request's cheapest option in turn. Return the vehicles."""
        move = Change(None, requests, np.full(len(requests), NONE))
        self.history = (*self.history, move)
        message = self._talk.state(self.history)
        self._fleet, vehicles = message["records"][0], np.array(message["inserted"], np.int64)
        move.requests[vehicles != NONE] = requests[vehicles != NONE]
        return vehicles


def _is_same(one: Listing, other: Listing) -> bool:
    is_alike = one[:4] == other[:4] and one.stops == other.stops
    return is_alike and (one.targets is other.targets or np.array_equal(one.targets, other.targets))
