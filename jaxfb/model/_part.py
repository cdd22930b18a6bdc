"""What all parts of a model have in common. The methods of parts that begin with an underscore are for jaxfb alone."""

import dataclasses
from typing import TYPE_CHECKING, ClassVar

import equinox as eqx
import numpy as np

from ._fields import is_traced
from ._parameters import Parameter


class Part(eqx.Module):
    """A neuron, an input, a line, an inhibition or adaptation."""

    # The fields that the simulator's equations for this part use. It refuses a model in which any other is given.
    _honoured: ClassVar[tuple[str, ...]] = ()
    # The public methods through which the simulator runs the code of a user's subclass.
    _hooks: ClassVar[tuple[str, ...]] = ()

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> object:
            """Equinox makes each bound method a pytree. For jaxfb's own, that would take a third of a short run."""
            return object.__getattribute__(self, name) if name.startswith("_") else super().__getattribute__(name)

    def __check_init__(self) -> None:
        self._check()

    def _check(self) -> None:
        """Refuse fields that do not go together."""

    def _honours(self, field: dataclasses.Field) -> bool:
        """Whether the field can have an effect. A user's own needs code of their own, unless it is a label."""
        cls = type(self)
        if field in dataclasses.fields(_built_in_base(cls)) or "declaration" in field.metadata:
            return field.name in self._honoured
        has_constructor = not self.__dataclass_params__.init or hasattr(cls, "__post_init__")  # type: ignore[attr-defined]
        return _has_own_behaviour(cls) or has_constructor or isinstance(getattr(self, field.name), str)

    def _idle(self) -> tuple[str, ...]:
        """The optional fields whose values change nothing, and which may therefore be left out."""
        return ()

    def _does_nothing(self) -> bool:
        """Whether the whole part may be left out."""
        return False


def _built_in_base(cls: type[Part]) -> type[Part]:
    return next(base for base in cls.__mro__ if base.__module__.startswith("jaxfb."))


def _has_own_behaviour(cls: type[Part]) -> bool:
    return any(
        hook in vars(base) for base in cls.__mro__[: cls.__mro__.index(_built_in_base(cls))] for hook in cls._hooks
    )


def _is_static(field: dataclasses.Field) -> bool:
    return field.metadata.get("static", False)


def fields_of(cls: type[Part]) -> tuple[dataclasses.Field, ...]:
    """One that a subclass only declares again, as to give it a default, keeps its built-in meaning."""
    if cls is _built_in_base(cls) or _has_own_behaviour(cls):
        return dataclasses.fields(cls)
    inherited = {(field.name, _is_static(field)): field for field in dataclasses.fields(_built_in_base(cls))}
    return tuple(inherited.get((field.name, _is_static(field)), field) for field in dataclasses.fields(cls))


def is_always(value: Parameter, number: float) -> bool:
    """Whether a parameter is known to be this one number. A sweep is not, since it gives the model its shape."""
    return not is_traced(value) and value is not None and np.ndim(value) == 0 and bool(value == number)
