"""A user's own code or table as a setting: named in files, and carried to the workers."""

from __future__ import annotations

import contextlib
import functools
import importlib
import inspect
import pickle
import uuid
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gr_dsk.arrays import BitArray, ComplexArray, check_int
from gr_dsk.channel import Paths
from gr_dsk.channel.model import user_amplitudes
from gr_dsk.channel.paths import check_delays
from gr_dsk.detection.plugins import call_plugin
from gr_dsk.experiments._fingerprint import fingerprint
from gr_dsk.experiments.waveforms.interface import Waveform
from gr_dsk.waveform.format import FrameFormat

# Forked workers inherit this, and so can run what cannot be pickled, such as a lambda.
_LIVE: weakref.WeakValueDictionary[str, Plugin] = weakref.WeakValueDictionary()


class Plugin(str):
    """The name `module:function`, which can also be called.

    One that was read from a result file has only its name, and `code`, a digest of the function
    that tells whether a run may go on from that file. `key` is new whenever the user gives it.
    """

    code: str
    key: str
    _function: Any = None
    _pickled: bytes | None = None

    def __new__(cls, name: str, code: str = "", function: Any = None) -> Plugin:
        plugin = super().__new__(cls, name)
        plugin.code, plugin._function, plugin.key = code, function, uuid.uuid4().hex
        if function is not None:
            _LIVE[plugin.key] = plugin
        return plugin

    @classmethod
    def of(cls, function: Any) -> Plugin:
        """Wrap a function, or an object that is callable or has a `draw` method."""
        code, named = fingerprint(function), function
        while isinstance(named, functools.partial):
            named = named.func
        named = named if hasattr(named, "__qualname__") else type(named)
        name = f"{named.__module__}:{named.__name__}"
        # Lambdas, closures and objects share their names with others of their kind.
        unique = named is function and named.__qualname__.isidentifier()
        return cls(name if unique else f"{name}#{code[:4]}", code, function)

    @property
    def function(self) -> Any:
        """What the user gave."""
        if self._function is None and self._pickled is not None:
            try:
                self._function = pickle.loads(self._pickled)
            except Exception as error:
                raise ImportError(
                    f"a worker cannot load {self} ({error}): install what it imports there"
                ) from error
        if self._function is None:
            raise ValueError(
                f"{self} is only a name here: pass the function itself, and for a cluster make it "
                "one that can be pickled"
            )
        return self._function

    def holds(self, kind: type) -> bool:
        """Whether what the user gave is here, and of this kind."""
        here = self._function is not None or self._pickled is not None
        return here and isinstance(self.function, kind)

    def __call__(self, *arguments: Any, method: str = "__call__") -> Any:
        function = self.function if method == "__call__" else getattr(self.function, method)
        return call_plugin(self, function, *arguments)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Plugin):
            return str(self) == other
        both = self._function is not None and other._function is not None
        same = not both or self._function is other._function or self._function == other._function
        return same and (str(self), self.code) == (str(other), other.code)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def __deepcopy__(self, memo: Any) -> Plugin:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        pickled = self._pickled if self._function is None else _pickle(self._function)
        return self._arrive, (str(self), self.code, self.key, pickled)

    @classmethod
    def _arrive(cls, name: str, code: str, key: str, pickled: bytes | None) -> Plugin:
        if live := _LIVE.get(key):
            return live
        # Loading waits for the first call, because an error here would end the worker.
        plugin = cls(name, code)
        plugin._pickled, plugin.key = pickled, key
        return plugin


def _pickle(function: Any) -> bytes | None:
    """The function as bytes. Where Dask is installed, a module that is not travels with it."""
    with contextlib.suppress(Exception), contextlib.ExitStack() as stack:
        try:
            cloudpickle = importlib.import_module("cloudpickle")
        except ImportError:
            return pickle.dumps(function)
        module = inspect.getmodule(getattr(function, "func", function))
        file = Path(getattr(module, "__file__", None) or "site-packages")
        if not {"site-packages", "dist-packages", "gr_dsk"} & set(file.parts):
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(function))
    return None


class OwnWaveform(Waveform):
    """A user's waveform, whose answers are checked and whose failures name their line."""

    def __init__(self, plugin: Plugin, fmt: FrameFormat, users: int, **further: Any) -> None:
        super().__init__(fmt, users)
        self._name = str(plugin)
        self._own = call_plugin(plugin, functools.partial(plugin.function, **further), fmt, users)
        bits = getattr(self._own, "bits_per_frame", None)
        if bits is None:
            raise ValueError(f"{plugin} has no bits_per_frame: call super().__init__ in its own")
        self.bits_per_frame = check_int(f"bits_per_frame of {plugin}", bits, 1)
        self.coded = bool(self._own.coded)
        if not self.frame_energy:
            raise ValueError(f"{plugin} sends only zeros: check its modulate")

    def modulate(self, bits: BitArray) -> ComplexArray:
        frames = np.asarray(call_plugin(self._name, self._own.modulate, bits.copy()))
        shape = self.users, self.fmt.frame_samples
        if frames.shape != shape or frames.dtype.kind not in "iufc":
            problem = f"{frames.dtype} of shape {frames.shape}"
        elif not np.isfinite(frames).all():
            problem = "NaN or infinity"
        else:
            return frames.astype(np.complex64, copy=False)
        raise ValueError(f"{self._name} sent {problem}: return complex samples of shape {shape}")

    def detect(self, samples: ComplexArray, paths: list[Paths], noise_var: float) -> Any:
        return call_plugin(self._name, self._own.detect, samples, paths, noise_var)


class OwnChannel:
    """A user's channel, behind `ChannelModel.draw`."""

    def __init__(self, plugin: Plugin, antennas: int) -> None:
        self._plugin, self._antennas = plugin, antennas

    def draw(
        self,
        fmt: FrameFormat,
        rng: np.random.Generator,
        users: int = 1,
        power_db: Sequence[float] | None = None,
    ) -> list[Paths]:
        """One frame's paths for each user."""
        if hasattr(self._plugin.function, "draw"):
            drawn = self._plugin(fmt, rng, users, method="draw")
        else:
            drawn = [self._plugin(fmt, rng) for _ in range(users)]
        if not isinstance(drawn, Sequence) or len(drawn) != users:
            raise ValueError(f"{self._plugin} must draw a list of {users} Paths, one a user")
        for paths in drawn:
            if not isinstance(paths, Paths):
                raise ValueError(
                    f"{self._plugin} returned a {type(paths).__name__}: return a gr_dsk.Paths"
                )
            if paths.antennas != self._antennas:
                raise ValueError(
                    f"{self._plugin} returned gains of shape {paths.gain.shape} for "
                    f"antennas={self._antennas}: return [antennas, paths]"
                )
            check_delays(paths.delay, fmt)
        return [
            Paths.unchecked(amplitude * paths.gain, paths.delay, paths.doppler)
            for amplitude, paths in zip(user_amplitudes(power_db, users), drawn, strict=True)
        ]
