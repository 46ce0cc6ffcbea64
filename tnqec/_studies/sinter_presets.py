"""The decoders that tnqec offers to sinter, by name."""

from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    "tnqec": {},
    "tnqec-fast": {"cutoff": 1e-3},
    "tnqec-accurate": {"cutoff": 1e-6},
}


def sinter_decoders() -> dict[str, Any]:
    """The `sinter.Decoder`s "tnqec", "tnqec-fast" and "tnqec-accurate".

    Pass them to `sinter.collect` as `custom_decoders`, or to `sinter collect` with
    `--custom_decoders_module_function tnqec:sinter_decoders`.
    """
    from tnqec._studies.sinter_plugin import SinterDecoder

    return {name: SinterDecoder(dict(options)) for name, options in PRESETS.items()}
