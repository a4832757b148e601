"""What a kernel's annotations say about its arguments.

A parameter may be a NamedTuple of arrays, integers and other such tuples. Its fields are read by name
from whatever is passed, travel one by one, and are put together again inside the compiled code.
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
        self.tuples: dict[str, Any] = {}
        self._leaves: dict[str, Any] = {}
        # As source code: the arguments, made of `tuples` and of the parts; and the names of all the parts.
        self.gathered = ", ".join(self._walk(name, kind) for name, kind in kinds.items())
        self.spread = ", ".join(self._leaves).replace(".", "__")
        notes = [get_args(kind)[1:] if get_origin(kind) is Annotated else (0,) for kind in self._leaves.values()]
        self.state_axes = [note[-1] for note in notes if "room" not in note]
        self.room_axes = [note[-1] for note in notes if "room" in note]
        given = list(self._leaves)[: len(self.state_axes)]
        names = dict.fromkeys(path.partition(".")[0] for path in given)
        self.parts: Callable[..., list[Any]] = eval(f"lambda {', '.join(names)}: [{', '.join(given)}]")
        """From the arguments of a call to its arrays and integers, in order."""

    def _walk(self, path: str, kind: Any) -> str:
        name = path.replace(".", "__")
        if not hasattr(kind, "_fields"):
            self._leaves[path] = kind
            return name
        self.tuples[f"_{name}"] = kind
        fields = (self._walk(f"{path}.{field}", kind.__annotations__[field]) for field in kind._fields)
        return f"_{name}({', '.join(fields)})"
