"""Damaging a file's bytes, and what a reader may do with them."""

import re

from hypothesis import strategies as st

import qnbounds as qb

SCRAPS = [
    *(bytes([byte]) for byte in b"\"'#,;.\t\n\r\0\xff\xc3 -=[]{}<>&/\\"),
    *b"0 1 0.5 -1 1e308 1e999 1e-320 1e15 nan NaN inf null true 1,5 1;2 \xef\xbb\xbf".split(),
    b"",
    b"9" * 5000,
    b"[" * 2000,
]


@st.composite
def damaged(draw, content):
    """Replace, insert, repeat or cut off words, numbers and signs."""
    tokens = re.findall(rb"[\d.]+|\w+|.", content, re.DOTALL)
    random = draw(st.randoms(use_true_random=True))
    for _ in range(random.randint(1, 3)):
        numbers = [k for k, token in enumerate(tokens) if token[:1].isdigit()]
        place = random.randrange(len(tokens))
        match random.randrange(8):
            case 0:
                del tokens[place + 1 :]
            case 1:
                tokens[place:place] = tokens[place : place + random.randrange(40)]
            case 2:
                tokens.insert(place, random.choice(SCRAPS))
            case 3:
                tokens[place] = random.choice(tokens + SCRAPS)
            case _:
                tokens[random.choice(numbers or [place])] = random.choice(SCRAPS)
    return b"".join(tokens)


def result_or_clear_error(reader, *arguments, **options):
    try:
        return reader(*arguments, **options)
    except qb.ModelError as error:
        message = str(error)
    assert message.isprintable()
    assert len(message) < 1500
    return None
