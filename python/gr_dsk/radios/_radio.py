"""What the radio source and the radio sink have in common."""

import weakref
from typing import Any

from gnuradio import gr

from gr_dsk.arrays import check_real
from gr_dsk.radios._device import Device, Request, Tuning, check_gain
from gr_dsk.radios._soapy import SoapyRadio
from gr_dsk.radios._uhd import Usrp

_DRIVERS = {"uhd": Usrp, "soapy": SoapyRadio}
# The radio of each block that is still referenced.
_devices: weakref.WeakKeyDictionary[Any, Device] = weakref.WeakKeyDictionary()


class RadioBlock(gr.hier_block2):
    """A hierarchical block around a radio that is open and set up.

    Attributes:
        stock_block: GNU Radio's own UHD or Soapy block, for settings that this one lacks.
    """

    def __init__(self, name: str, driver: str, request: Request, inputs: int, outputs: int) -> None:
        if driver not in _DRIVERS:
            raise ValueError(f"driver={driver!r} is not known; choose 'uhd' or 'soapy'")
        device: Device = _DRIVERS[driver](request, inputs + outputs, transmit=inputs > 0)
        if any(map(device.collides_with, _devices.values())):
            raise OSError(
                f"{device.name} cannot send and receive at once; use two radios, "
                "and name each by serial= in its `device`"
            )
        device.set_up(request)
        gr.hier_block2.__init__(
            self,
            name,
            gr.io_signature(inputs, inputs, gr.sizeof_gr_complex),
            gr.io_signature(outputs, outputs, gr.sizeof_gr_complex),
        )
        self._device = _devices[self] = device
        self._logger = gr.logger(name)
        self.stock_block: Any = device.block
        if (rate := self.tuning.sample_rate) > device.steady_rate:
            self._logger.warn(
                f"{device.name} loses samples above {device.steady_rate / 1e6:g} MS/s, and this "
                f"one runs at {rate / 1e6:.7g}; lower the sample rate or the symbol rate"
            )

    @property
    def tuning(self) -> Tuning:
        """The radio's settings, read back from its driver."""
        return self._device.tuning()

    def set_gain(self, gain: float) -> None:
        """Change the gain (dB). One that the radio lacks is logged, and leaves the old one."""
        try:
            check_gain(check_real("gain", gain), self.tuning)
        except (OSError, ValueError) as error:  # PyQt ends the program if a callback raises.
            self._logger.warn(f"keeping the old setting: {error}")
        else:
            self._device.set_gain(gain)
