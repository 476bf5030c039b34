"""A world as one pointer.

Numba takes 4 µs a call to check and unpack a `World`'s arrays, which is a tenth of an epoch.
Kernels get this handle instead, which has the same fields and shares the same arrays.
"""

from numba.core.types.containers import StructRef
from numba.experimental import structref

from ridebench.engine.compiling import compiled
from ridebench.engine.world import Roads, World


@structref.register
class _HandleType(StructRef):  # type: ignore[misc]
    pass


class _Handle(structref.StructRefProxy):  # type: ignore[misc]
    pass


@structref.register
class _RoadsType(StructRef):  # type: ignore[misc]
    pass


class _Roads(structref.StructRefProxy):  # type: ignore[misc]
    """A pointer too, or each use of one table would count a reference to all."""


structref.define_proxy(_Handle, _HandleType, World._fields)
structref.define_proxy(_Roads, _RoadsType, Roads._fields)


@compiled
def handle_of(world: World) -> World:
    """What to pass to kernels in place of `world`. Python cannot read its fields."""
    return _Handle(_Roads(*world.roads), *world[1:])
