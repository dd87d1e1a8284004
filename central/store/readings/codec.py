"""The bytes of stored readings. These layouts are part of the schema, and lose no bit.

    block:    uint32 n | n bytes: deflated JSON list of channels | packed float32, channel by channel
    samples:  packed: the uint32 gaps between seconds of the day, then the float32 volts

All is little-endian. "Packed" is 4-byte words split into their four byte planes, then deflated: voltages share their
high bytes, which then cost almost nothing.
"""

import json
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from phasewatch.arrays import IntArray
from phasewatch.model.readings import VoltArray


class Block(NamedTuple):
    """One day of one area: `volts` is (slots, channels)."""

    channels: tuple[str, ...]
    volts: VoltArray


class Samples(NamedTuple):
    """One day of one channel, at ascending seconds of the day."""

    seconds: IntArray
    volts: VoltArray


def encode_block(block: Block) -> bytes:
    names = zlib.compress(json.dumps(block.channels).encode(), 1)
    return len(names).to_bytes(4, "little") + names + _pack(block.volts.T.astype("<f4").tobytes())


def decode_block(data: bytes) -> Block:
    end = 4 + int.from_bytes(data[:4], "little")
    channels = tuple(json.loads(zlib.decompress(data[4:end])))
    return Block(channels, _unpack(data[end:]).view("<f4").reshape(len(channels), -1).T)


def encode_samples(samples: Samples) -> bytes:
    return _pack(np.diff(samples.seconds, prepend=0).astype("<u4").tobytes() + samples.volts.astype("<f4").tobytes())


def decode_samples(data: bytes) -> Samples:
    gaps, volts = _unpack(data).reshape(2, -1)
    return Samples(np.cumsum(gaps.view("<u4"), dtype=np.int64), volts.view("<f4"))


def _pack(words: bytes) -> bytes:
    # Noise has no repeats to search for; run lengths and Huffman codes do as well, several times faster.
    deflate = zlib.compressobj(1, strategy=zlib.Z_RLE)
    return deflate.compress(np.frombuffer(words, np.uint8).reshape(-1, 4).T.tobytes()) + deflate.flush()


def _unpack(data: bytes) -> NDArray[np.uint8]:
    return np.stack(list(np.frombuffer(zlib.decompress(data), np.uint8).reshape(4, -1)), axis=1).ravel()
