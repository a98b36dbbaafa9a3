import json
import random

import pytest

from astropy_eclm import FileError
from astropy_eclm.tables import cells, json_text
from astropy_eclm.tables.faults import LineError
from astropy_eclm.tables.source import opened


def records(text, skip_bad=False):
    with opened(text.encode(), skip_bad) as source:
        return list(json_text.records(source)), source.faults.skipped


def members(text, skip_bad=False):
    with opened(text.encode(), skip_bad) as source:
        return list(json_text.members(source, ["data"]))


@pytest.mark.parametrize("piece", [3, 7, 50, 2**16])
def test_values_and_lines_do_not_depend_on_the_cuts(monkeypatch, piece):
    monkeypatch.setattr(json_text, "_PIECE_BYTES", piece)
    rng = random.Random(piece)
    choices = [1.25e-17, 123456789, None, True, 'é“ ],[ \\"' * 9, [], {"a": [1, {}]}]
    items = [rng.choice([x, [x], {"k": x}]) for x in rng.choices(choices, k=200)]
    text = "\ufeff[\r\n" + ",\r\n".join(
        json.dumps(x, ensure_ascii=False) for x in items
    )
    assert records(text + "]") == (list(enumerate(items, 2)), [])


def test_members_spread_an_array():
    text = '{"fields": ["a"],\n"data": [\n[1],\n[2]], "count": 2}'
    assert members(text) == [
        ("fields", 1, ["a"]),
        ("data", 3, [1]),
        ("data", 4, [2]),
        ("count", 4, 2),
    ]
    assert members(text[:-15], skip_bad=True) == members(text)[:2]
    with pytest.raises(FileError, match="line 5: more text"):
        members(text + "\n{}")


@pytest.mark.parametrize(
    ("damaged", "cause"),
    [
        ('{"a": 1..2}', "bad JSON"),
        ('{"a": 1, "a": 2}', "'a' occurs twice"),
        ('{"a": %s}' % ("1" * 5000), "too many digits"),
        ('{"a": %s}' % ("[" * 32 + "]" * 32), "limit of 32 levels"),
    ],
    ids=lambda text: text[:20],
)
def test_a_damaged_record_is_named_or_skipped(damaged, cause):
    text = f'[{{"a": 0}},\n{damaged},\n{{"a": 3}}]'
    with pytest.raises(FileError, match=f"line 2: .*{cause}"):
        records(text)
    found, skipped = records(text, skip_bad=True)
    assert found == [(1, {"a": 0}), (3, {"a": 3})]
    assert [line for line, _ in skipped] == [2]


def test_limits(monkeypatch):
    with pytest.raises(FileError, match="limit of 32 levels"):
        records("[" * 1_000_000, skip_bad=True)
    monkeypatch.setattr(json_text, "LARGEST_VALUE", 1000)
    with pytest.raises(FileError, match="limit of 1,000 characters"):
        records('["' + "x" * 200_000)


def test_no_cut_goes_unnoticed():
    text = '[{"a": 1.5}, {"a": "two"}]'
    for end in range(1, len(text)):
        with pytest.raises(FileError, match="cut off"):
            records(text[:end])


@pytest.mark.parametrize("value", [True, "1_0", "inf", 10**400, [1], "x"], ids=range(6))
def test_what_is_no_number(value):
    with pytest.raises(LineError):
        cells.named_value(value, "e")
