"""Igor's files: text, and binary ones written by WaveMetrics' technical notes TN003 and PTN003."""

import struct

import numpy as np


def binary_wave(name, values):
    """Version 5, little-endian."""
    values, indices = np.asarray(values), b""
    if values.dtype.kind == "U":
        data = "".join(values).encode()
        indices = np.cumsum([len(text) for text in values]).astype("<i4").tobytes()
    else:
        data = values.astype("<f8").tobytes("F")
    header = bytearray(384)
    struct.pack_into("<hhi", header, 0, 5, 0, 320 + len(data))
    struct.pack_into("<i", header, 52, len(indices))
    struct.pack_into("<ih", header, 76, values.size, 0 if indices else 4)
    struct.pack_into("32s", header, 92, name.encode())
    struct.pack_into("<4i4d", header, 132, *(*values.shape, 0, 0, 0)[:4], 1, 1, 1, 1)
    struct.pack_into("<H", header, 2, -sum(struct.unpack("<192H", header)) % 2**16)
    return bytes(header) + data + indices


def experiment(folders):
    def record(kind, content):
        return struct.pack("<HhI", kind, 0, len(content)) + content

    content = record(2, b"history")
    for folder, waves in folders.items():
        inner = b"".join(record(3, binary_wave(*wave)) for wave in waves.items())
        start = record(9, folder.encode().ljust(32, b"\0"))
        content += start + inner + record(10, b"") if folder else inner
    return content


def igor_text(waves):
    lines = ["IGOR"]
    for name, values in waves.items():
        values = np.asarray(values)
        if values.dtype.kind == "U":
            lines += [f"WAVES/T\t{name}", "BEGIN", *(f'\t"{text}"' for text in values), "END"]
            continue
        size = f"/N=({values.shape[0]},{values.shape[1]})" if values.ndim == 2 else ""
        rows = values.reshape(len(values), -1).astype(float).tolist()
        cells = ("\t" + "\t".join(map(repr, row)).upper() for row in rows)
        lines += [f"WAVES/D{size}\t{name}", "BEGIN", *cells, "END"]
    return "\r".join(lines) + "\r"
