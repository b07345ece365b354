import math

import pytest

from topologies.documents import parse_json, parse_json_message
from topologies.errors import FieldError, InputError


@pytest.mark.parametrize("parse", [parse_json, parse_json_message, lambda body: parse_json(body.decode())])
@pytest.mark.parametrize(
    ("body", "message"),
    [
        (rb'{"a": [0, {"b": "\ud8001"}]}', r"a\[1\].b: holds '\\ud800', which is half of a surrogate pair"),
        (rb'{"a": {"\uDC00": 1}}', r"a: the name '\\udc00' holds"),
        (rb'"\ude00\ud83d"', r"^holds '\\ude00'"),
    ],
)
def test_half_a_surrogate_pair_is_refused_with_its_place(parse, body, message):
    with pytest.raises(FieldError, match=message):
        parse(body)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (b'{"a": "\xed\xa0\x80"}', "a: holds .* half of a surrogate pair"),
        (rb'{"a": "x\u0000"}', "a: holds the character NUL"),
        (rb'{"\u0000": 1}', "the name .* holds the character NUL"),
        *(
            (b'{"a": [%s]}' % number, r"a\[0\]: should be a finite number")
            for number in (b"NaN", b"Infinity", b"-Infinity", b"1e999", b"-" + b"9" * 400)
        ),
    ],
)
def test_a_message_holds_nothing_that_cannot_be_passed_on(body, message):
    with pytest.raises(FieldError, match=message):
        parse_json_message(body)


def test_whole_characters_and_large_numbers_pass():
    body = rb'["\ud83d\ude00", "\\ud800", 18446744073709551615, 1e308, true, null]'
    expected = ["\U0001f600", r"\ud800", 2**64 - 1, 1e308, True, None]
    assert parse_json(body.decode()) == parse_json_message(body) == expected


def test_a_file_may_hold_nan():
    assert math.isnan(parse_json('{"foreign": NaN}')["foreign"])


def test_an_endless_number_is_named():
    with pytest.raises(InputError, match="a number has more than 4,300 digits"):
        parse_json("9" * 5000)
