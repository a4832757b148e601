"""What a kernel's annotations say about its arguments.

A parameter may be a NamedTuple of arrays and integers. Its fields are read by name from whatever
is passed, travel one by one, and are put together again inside the compiled code.
"""

import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin

from numpy.typing import NDArray

Array = NDArray[Any]
# These tell how many of an array's last axes have the length m.
ByState = Annotated[Array, 1]
Square = Annotated[Array, 2]
# Work space, of m or of m by m. It comes last in a signature, and the caller leaves it out.
RoomForRow = Annotated[Array, "room", 1]
RoomForSquare = Annotated[Array, "room", 2]


class Signature:
    """The parameters of a kernel, with each NamedTuple spread out."""

    def __init__(self, body: Callable[..., None]) -> None:
        kinds = {name: parameter.annotation for name, parameter in inspect.signature(body).parameters.items()}
        self.tuples = {f"_{name}": kind for name, kind in kinds.items() if hasattr(kind, "_fields")}
        self._fields = [getattr(kind, "_fields", None) for kind in kinds.values()]
        spread: dict[str, Any] = {}
        gathered = []
        for (name, kind), fields in zip(kinds.items(), self._fields, strict=True):
            parts = {f"{name}__{field}": kind.__annotations__[field] for field in fields or ()}
            spread |= parts or {name: kind}
            gathered.append(f"_{name}({', '.join(parts)})" if parts else name)
        # As source code: the names of all the parts, and the arguments made of them and of `tuples`.
        self.spread, self.gathered = ", ".join(spread), ", ".join(gathered)
        notes = [get_args(kind)[1:] if get_origin(kind) is Annotated else (0,) for kind in spread.values()]
        self.state_axes = [note[-1] for note in notes if "room" not in note]
        self.room_axes = [note[-1] for note in notes if "room" in note]

    def parts(self, arguments: tuple[Any, ...]) -> list[Any]:
        """The arrays and integers of a call, in order."""
        parts = []
        for argument, fields in zip(arguments, self._fields, strict=False):
            parts += [argument] if fields is None else [getattr(argument, field) for field in fields]
        return parts
