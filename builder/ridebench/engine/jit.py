"""How kernels are compiled and cached, and how they reach their arrays."""

import hashlib
import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import numba
import numpy as np
from numba import extending, types
from numba.core import cgutils, event
from numba.core.caching import IndexDataCacheFile
from numba.core.registry import CPUDispatcher
from numba.core.typing.templates import AttributeTemplate
from numba.np.arrayobj import populate_array

from ridebench.common.cache import append_checksum, is_sound
from ridebench.common.columns import Array
from ridebench.common.errors import log

_Function = TypeVar("_Function", bound=Callable[..., Any])
_PACKAGE = Path(__file__).parents[1]


@cache
def _fingerprint(folder: Path) -> str:
    """Of all that a kernel in that folder may call."""
    sources = {path for each in (_PACKAGE / "engine", folder) for path in each.glob("*.py")}
    sources |= {_PACKAGE / "instance" / f"{name}.py" for name in ("rules", "tables", "travel")}
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(sources))).hexdigest()[:12]


class _Kernel(CPUDispatcher):  # type: ignore[misc]
    """Compiled once for all whole numbers, where Numba would for each width and constant."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        wide = [types.int64 if isinstance(each, types.Integer) else each for each in args]
        return super().get_call_template([types.unliteral(each) for each in wide], kws)


def kernel(function: _Function) -> _Function:
    """Compile a function that only other kernels call, and that makes no array or list."""
    return _inner(function, counts_references=False)


def allocating_kernel(function: _Function) -> _Function:
    """The same for one that does. It is slower, as it counts the references to its arrays."""
    return _inner(function, counts_references=True)


def _inner(function: _Function, counts_references: bool) -> _Function:
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": counts_references}
    made = numba.njit(error_model="numpy", **options)(function)
    if isinstance(made, CPUDispatcher):  # It is not with NUMBA_DISABLE_JIT.
        made.__class__ = _Kernel
    return made


def compiled(function: _Function) -> _Function:
    """Compile a policy's inner loop with Numba, and keep the machine code on disk.

    Use it as a decorator. It is `numba.njit(cache=True)` with two differences. The code is compiled
    again when any Python file in the function's folder changes, or when the stored copy is damaged.
    And a division by zero gives `inf` or NaN, as it does in NumPy.

    Args:
        function: A function of numbers and NumPy arrays that Numba can compile.

    Returns:
        A function with the same arguments, which is compiled or loaded at its first call.
    """
    # Numba notices edits to the function's own file only, and names its cache after this.
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename).parent)}"
    try:
        compiler = numba.njit(error_model="numpy", no_cfunc_wrapper=True, cache=True)
        return with_checksums(compiler(function))
    except RuntimeError:
        log.warning("No folder can hold compiled code; set NUMBA_CACHE_DIR to keep it.")
        return numba.njit(error_model="numpy")(function)


def unchecked(function: _Function, *examples: object) -> _Function:
    """A `compiled` function for arguments of exactly these types, which it then takes on trust.

    Numba's check of the types is a tenth of a small decision's time.
    """
    return function.compile(tuple(map(numba.typeof, examples)))  # type: ignore[attr-defined]


class _Announcer(event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, _: object) -> None:
        if not self.announced:
            log.warning("Compiling the engine. This happens once and takes under a minute.")
            self.announced = True

    def on_end(self, _: object) -> None:
        pass


_ANNOUNCER = _Announcer()


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Tell the user when such a block first has to compile, as that looks like a hang."""
    with event.install_listener("numba:compile", _ANNOUNCER):
        yield


def with_checksums(kernel: Any) -> Any:
    """Have a kernel of `njit(cache=True)` compiled again if its files are damaged."""
    # Numba has no public hook for this. With NUMBA_DISABLE_JIT, there is no cache.
    if cache := getattr(kernel, "_cache", None):
        cache._cache_file.__class__ = _CheckedFiles
    return kernel


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    def _load_index(self) -> Any:
        return super()._load_index() if is_sound(Path(self._index_path)) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if is_sound(Path(self._data_path(name))) else None

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        content = io.BytesIO()
        yield content
        append_checksum(content, Path(filepath).name)
        with super()._open_for_write(filepath) as file:
            file.write(content.getvalue())


class Bundle:
    """Arrays that kernels reach through one pointer.

    Numba would unpack each array of a tuple at every call, and count references to it at every
    use, which takes longer than most kernels. A subclass declares other bundles, and arrays as
    `Annotated[Array, dtype, dimensions]`. Kernels see an array of no dimensions as its record. They
    only borrow the arrays, so what they return must be a copy.
    """

    _layout: ClassVar[dict[str, tuple[int, Any]]]
    """Each field's row of `_places`, and its type."""
    _numba_type_: ClassVar[Any]
    _places: Array
    """For each field, its address and its shape."""
    _address: int

    def __init_subclass__(cls) -> None:
        hints = cls.__annotations__.items()
        cls._layout = {name: (row, _type_of(hint)) for row, (name, hint) in enumerate(hints)}
        cls._numba_type_ = _BundleType(cls.__name__, cls._layout)

    def __init__(self, **fields: Any) -> None:
        """An array that is not given is empty, and a record is zero."""
        self._own(np.zeros((len(self._layout), 3), np.intp))
        for name, hint in type(self).__annotations__.items():
            if name not in fields:
                dtype, ndim = hint.__metadata__
                fields[name] = np.zeros((0,) * ndim, dtype)
            setattr(self, name, fields[name])

    def __setattr__(self, name: str, field: Any) -> None:
        row, hint = self._layout[name][0], type(self).__annotations__[name]
        if isinstance(field, Bundle):
            self._places[row, 0] = field._address
        else:
            assert (field.dtype, field.ndim) == hint.__metadata__, name
            assert field.flags.c_contiguous, name
            self._places[row, : 1 + field.ndim] = field.ctypes.data, *field.shape
        vars(self)[name] = field

    def replaced(self, **arrays: Array) -> Self:
        """A bundle that has these arrays, and shares the others."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin._own(self._places.copy())
        for name, array in arrays.items():
            setattr(twin, name, array)
        return twin

    def _own(self, places: Array) -> None:
        vars(self).update(_places=places, _address=places.ctypes.data)


def _type_of(hint: Any) -> Any:
    if isinstance(hint, type) and issubclass(hint, Bundle):
        return hint._numba_type_
    dtype, ndim = hint.__metadata__
    element = numba.from_dtype(np.dtype(dtype))
    return types.Array(element, ndim, "C") if ndim else element


class _BundleType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, layout: dict[str, tuple[int, Any]]) -> None:
        self.layout = layout
        super().__init__(name)


extending.register_model(_BundleType)(extending.models.OpaqueModel)


@extending.infer_getattr
class _BundleFields(AttributeTemplate):  # type: ignore[misc]
    key = _BundleType

    def generic_resolve(self, bundle: _BundleType, name: str) -> Any:
        return bundle.layout[name][1] if name in bundle.layout else None


@extending.unbox(_BundleType)  # type: ignore[untyped-decorator]
def _unbox_bundle(_: _BundleType, bundle: Any, call: Any) -> Any:
    address = call.pyapi.object_getattr_string(bundle, "_address")
    pointer = call.pyapi.long_as_voidptr(address)
    call.pyapi.decref(address)
    return extending.NativeValue(pointer)


@extending.lower_getattr_generic(_BundleType)  # type: ignore[untyped-decorator]
def _borrow_field(context: Any, builder: Any, bundle: _BundleType, pointer: Any, name: str) -> Any:
    row, field = bundle.layout[name]
    ndim = getattr(field, "ndim", 0)
    places = builder.bitcast(pointer, cgutils.intp_t.as_pointer())
    address, *shape = (
        builder.load(cgutils.gep(builder, places, 3 * row + column)) for column in range(1 + ndim)
    )
    if not ndim:
        return builder.inttoptr(address, context.get_value_type(field))
    array, size = (
        context.make_array(field)(context, builder),
        cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(field.dtype))),
    )
    strides = [*(builder.mul(size, columns) for columns in shape[1:]), size]
    populate_array(array, builder.inttoptr(address, array.data.type), shape, strides, size, None)
    return array._getvalue()
