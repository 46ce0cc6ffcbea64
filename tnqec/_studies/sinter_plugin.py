"""Decoders for sinter. Subclassing its classes imports it, so this module is loaded on demand."""

import warnings
from dataclasses import dataclass
from typing import Any

import sinter
import stim

from tnqec._algebra.arrays import Digits
from tnqec._decoding.decoder import Decoder


@dataclass(frozen=True)
class SinterDecoder(sinter.Decoder):
    options: dict[str, Any]

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> "CompiledDecoder":
        # sinter runs a process for each core, and pins it there only where the system allows.
        return CompiledDecoder(Decoder(dem, threads=1, **self.options))


@dataclass
class CompiledDecoder(sinter.CompiledDecoder):
    decoder: Decoder
    warned: bool = False

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Digits) -> Digits:
        # sinter sends a batch a second for hours, so only the first warning is passed on.
        with warnings.catch_warnings(record=True, action="always") as caught:
            predictions = self.decoder.decode_batch(
                bit_packed_detection_event_data, bit_packed_shots=True, bit_packed_predictions=True
            )
        if caught and not self.warned:
            self.warned = True
            said = " ".join(str(warning.message) for warning in caught)
            warnings.warn(f"{said} Later batches of this task will not warn.", stacklevel=2)
        return predictions
