"""The scheduling that the simulation blocks share: whole frames in, whole frames out."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt
import pmt
from gnuradio import blocks, gr

from gr_dsk.blocks import _lifetime
from gr_dsk.blocks._blas import use_one_blas_thread
from gr_dsk.blocks._faults import Faults
from gr_dsk.blocks._tags import FAULT_KEY
from gr_dsk.blocks.base import keep_large_buffers

Frames = Sequence[npt.NDArray[Any]]

# A call into Python costs a good part of a millisecond, so each should bring this many items.
_ITEMS_PER_CALL = 1 << 17
_WORK_DONE = -1


class Ports(NamedTuple):
    """One side of a block: `streams` ports, each with `frame` items of `dtype` a frame."""

    dtype: type
    frame: int
    streams: int = 1
    # The items are bits, which cross the ports eight to a byte, most significant first.
    packed: bool = False

    @property
    def item_size(self) -> int:
        return np.dtype(self.dtype).itemsize


class FramedBlock(gr.hier_block2):
    """A block whose `_process` sees whole frames, however the scheduler cuts the stream.

    Frames are counted from the start of the stream. An input that ends is padded with zeros, and
    the block ends once every input has. Nothing is held between calls, so a restart or an
    unlock(), which empty the buffers, leave all blocks on a frame boundary.

    Args:
        tail: frames of zeros that follow the end of the input.
        backlog: frames that each input can queue, beyond what the block needs for speed.
        optional_outputs: whether the outputs may stay unconnected.

    Attributes:
        counts: the faults met so far, by kind.
    """

    def __init__(
        self,
        name: str,
        inputs: Ports,
        outputs: Ports,
        tail: int = 0,
        backlog: int = 0,
        optional_outputs: bool = False,
    ) -> None:
        super().__init__(
            name,
            gr.io_signature(inputs.streams, inputs.streams, inputs.item_size),
            gr.io_signature(outputs.streams, outputs.streams, outputs.item_size),
        )
        use_one_blas_thread()
        self._faults = Faults(name)
        self.counts = self._faults.counts
        owner = _Owner(self._process, self._finished, self._on_stop, self._faults)
        self._worker = worker = _Worker(name, owner, inputs, outputs, tail)
        for port, feeder in enumerate(worker.feeders):
            feeder.set_min_output_buffer(0, (2 * worker.batch + backlog) * inputs.frame)
            self.connect((self, port), feeder, (worker, port))
        for port in range(outputs.streams):
            packer = [blocks.pack_k_bits_bb(8)] if outputs.packed else []
            self.connect((worker, port), *packer, (self, port))
            if optional_outputs:
                self.connect((worker, port), blocks.null_sink(outputs.item_size))

    def _process(self, inputs: Frames, outputs: Frames) -> None:
        """Fill each port's [frames, items] in `outputs` from those in `inputs`."""
        raise NotImplementedError

    def _flag(self, frame: int, kind: str, message: str, port: int | None = None) -> None:
        """Report a fault in one of `_process`'s frames, and tag it on one output or on all."""
        self._faults.report(kind, message)
        for out in range(self._worker.outputs.streams) if port is None else [port]:
            self._tag(frame, out, FAULT_KEY, pmt.intern(kind))

    def _tag(self, frame: int, port: int, key: Any, value: Any) -> None:
        """Tag the first output item of one of `_process`'s frames."""
        offset = self._worker.nitems_written(port) + frame * self._worker.outputs.frame
        self._worker.add_item_tag(port, offset, key, value)

    def _finished(self, drained: Sequence[bool]) -> bool:
        """Whether the block's work is over, given which inputs have nothing more to come."""
        return all(drained)

    def _on_stop(self) -> None:
        """Called when the block ends, or the flowgraph stops or is reconfigured."""


class _Owner(NamedTuple):
    """What a FramedBlock hands to its worker."""

    process: Callable[[Frames, Frames], None]
    finished: Callable[[Sequence[bool]], bool]
    on_stop: Callable[[], None]
    faults: Faults


class _Worker(gr.basic_block):
    """The Python block inside a FramedBlock.

    Python cannot ask a buffer whether its writer has finished, but it can ask a block. So a
    stock block, the feeder, stands before each input. It also sets the size of that buffer.
    """

    def __init__(self, name: str, owner: _Owner, inputs: Ports, outputs: Ports, tail: int) -> None:
        super().__init__(name, [inputs.dtype] * inputs.streams, [outputs.dtype] * outputs.streams)
        self._owner, self.inputs, self.outputs, self._tail = owner, inputs, outputs, tail
        self.feeders = [
            blocks.unpack_k_bits_bb(8) if inputs.packed else blocks.copy(inputs.item_size)
            for _ in range(inputs.streams)
        ]
        self.batch = max(1, _ITEMS_PER_CALL // max(inputs.frame, outputs.frame))
        # How many items of each input in the present call are real, and not padding.
        self.supplied = [0] * inputs.streams
        self._made = 0
        self.set_relative_rate(outputs.frame, inputs.frame)
        self.set_output_multiple(outputs.frame)
        # Port by port, because the form for all ports prints a line each time.
        for port in range(outputs.streams):
            self.set_min_output_buffer(port, 2 * (self.batch + 1) * outputs.frame)
        # This also overrides a flowgraph-wide limit of less than a frame, which would stall.
        self.set_max_noutput_items(self.batch * outputs.frame)
        _lifetime.hold(self)

    def start(self) -> bool:
        _lifetime.hold(self)
        keep_large_buffers(self, *self.feeders)
        # Asking a block for its detail takes 50 µs, and each run has new ones.
        self._details = [feeder.detail() for feeder in self.feeders]
        self._ended = [False] * len(self.feeders)
        self._tail_left = self._tail
        return True

    def stop(self) -> bool:
        self._owner.on_stop()
        self._details = []
        _lifetime.release(self)
        return True

    def settle(self, made: int, taken: Sequence[int]) -> None:
        """Have the present call put out, and take from each input, only this many frames."""
        self._made = made
        self.supplied = [
            min(items, frames * self.inputs.frame)
            for items, frames in zip(self.supplied, taken, strict=True)
        ]

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [0 if detail.done() else self.inputs.frame for detail in self._details]

    def general_work(self, input_items: Frames, output_items: Frames) -> int:
        # The items on offer were counted before this call, so they are known to be an input's
        # last only if its feeder had finished by the call before.
        ended, self._ended = self._ended, [detail.done() for detail in self._details]
        size, offered = self.inputs.frame, [len(items) for items in input_items]
        frames = len(output_items[0]) // self.outputs.frame
        if self._owner.finished([last and not n for last, n in zip(ended, offered, strict=True)]):
            if not self._tail_left:
                return _WORK_DONE
            frames = min(frames, self._tail_left)
            self._tail_left -= frames
        else:
            whole = [n // size for last, n in zip(ended, offered, strict=True) if not last]
            frames = min(frames, *whole, -(-max(offered) // size))
        self._made = frames
        if frames:
            self._run(frames, input_items, output_items)
        return self._made * self.outputs.frame

    def _run(self, frames: int, input_items: Frames, output_items: Frames) -> None:
        wanted = frames * self.inputs.frame
        self.supplied = [min(len(items), wanted) for items in input_items]
        inputs = [
            items[:wanted] if len(items) >= wanted else np.pad(items, (0, wanted - len(items)))
            for items in input_items
        ]
        outputs = [out[: frames * self.outputs.frame].reshape(frames, -1) for out in output_items]
        try:
            with np.errstate(all="ignore"):
                self._owner.process([items.reshape(frames, -1) for items in inputs], outputs)
        except Exception as error:
            self._owner.faults.report(
                "internal_error", f"sending zeros after {error!r}; please report this as a bug"
            )
            for out in outputs:
                out[:] = 0
        for port, count in enumerate(self.supplied):
            self.consume(port, count)
