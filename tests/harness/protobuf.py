"""Protocol buffers by field number, for the few messages of others' that the tests send."""


def varint(number):
    low, rest = number & 0x7f, number >> 7
    return bytes([low | 0x80]) + varint(rest) if rest else bytes([low])


def field(number, *parts):
    """A whole number, or the concatenation of strings and encoded fields."""
    if parts and isinstance(parts[0], int):
        return varint(number << 3) + varint(parts[0])
    body = b"".join(part.encode() if isinstance(part, str) else part for part in parts)
    return varint(number << 3 | 2) + varint(len(body)) + body


def map_field(number, entries):
    return b"".join(field(number, field(1, key), field(2, value)) for key, value in entries.items())
