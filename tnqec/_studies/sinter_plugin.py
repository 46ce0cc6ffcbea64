"""Decoders for sinter. Subclassing its classes imports it, so this module is loaded on demand."""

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


@dataclass(frozen=True)
class CompiledDecoder(sinter.CompiledDecoder):
    decoder: Decoder

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: Digits) -> Digits:
        return self.decoder.decode_batch(
            bit_packed_detection_event_data, bit_packed_shots=True, bit_packed_predictions=True
        )
