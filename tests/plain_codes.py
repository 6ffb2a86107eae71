"""The encoders of docs/internals/format-codes.md, in the page's order and with plain integers."""

WORD = (1 << 64) - 1
CELL_PRIME = (1 << 32) + 15
HASH_PRIME = (1 << 31) - 1


def mix(x: int) -> int:
    x &= WORD
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 & WORD
    x = (x ^ x >> 27) * 0x94D049BB133111EB & WORD
    return x ^ x >> 31


def draw(key: int, index: int) -> int:
    return mix(key + (index + 1) * 0x9E3779B97F4A7C15)


def erasure_cells(index: int, cells: int, seed: int) -> list[int]:
    first = draw(mix(seed), index)
    halves = (*divmod(first, 1 << 32), *divmod(mix(first), 1 << 32))
    chosen: list[int] = []
    for step, half in enumerate(halves):
        cell = half * (cells - 3 + step) >> 32
        chosen.append(cells - 4 + step if cell in chosen else cell)
    return chosen


def erasure_parity(values: list[int], cells: int, seed: int) -> list[int]:
    parity = [0] * cells
    for index, value in enumerate(values):
        for cell in erasure_cells(index, cells, seed):
            parity[cell] ^= value
    return parity


def repair_cells(wrong_rows: int) -> int:
    return wrong_rows if wrong_rows <= 8 else wrong_rows + 3 + (wrong_rows + 16) // 80


def repair_parity(window: bytes, wrong_rows: int, row_words: int, salt: int, seed: int) -> bytes:
    cells = repair_cells(wrong_rows)
    weight, key = min(cells, 8), draw(mix(seed), salt)
    window += bytes(-len(window) % (4 * row_words))
    words = [int.from_bytes(window[at : at + 4], "little") for at in range(0, len(window), 4)]
    sums, table = [0] * 2 * wrong_rows, [[0] * row_words for _ in range(cells)]
    for index in range(len(words) // row_words):
        row = words[index * row_words : (index + 1) * row_words]
        hashed = (mix(sum(word * draw(~key, at) for at, word in enumerate(row))) >> 1) % HASH_PRIME
        for power in range(len(sums)):
            sums[power] = (sums[power] + hashed * (index + 1) ** power) % HASH_PRIME
        for group in range(weight):
            start, end = group * cells // weight, (group + 1) * cells // weight
            drawn = draw(key, 8 * index + group)
            cell = table[start + ((drawn >> 32) * (end - start) >> 32)]
            for at, word in enumerate(row):
                cell[at] = (cell[at] + (drawn % 65536 + 1) * word) % CELL_PRIME
    stored = sums + [word for cell in table for word in cell]
    header = (16 * wrong_rows + salt).to_bytes(2, "little")
    return header + b"".join(word.to_bytes(4, "little") for word in stored)
