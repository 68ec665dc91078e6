import pytest

from tank_control import InputError
from tank_control.files.documents import dump_yaml, parse_yaml, read_document


def test_scalars_follow_yaml_1_2():
    assert parse_yaml("[2e-5, no, on, 010, 1:30, '3', ~, true]") == [2e-5, "no", "on", 10, "1:30", "3", None, True]


def test_a_number_can_be_a_key_after_a_comma():
    assert parse_yaml("{1: 0,2: 1,3: }") == {"1": 0, "2": 1, "3": None}


def test_no_break_spaces_indent_and_separate_like_plain_ones():
    assert parse_yaml("a:\n__b:_[1,_2]\n__c:_x_y".replace("_", "\xa0")) == {"a": {"b": [1, 2], "c": "x\xa0y"}}


def test_aliases_and_merges_are_expanded_into_copies():
    document = parse_yaml("a: &tank {area: 1, feeds: [1]}\nb: {<<: *tank, area: 2}")
    assert document == {"a": {"area": 1, "feeds": [1]}, "b": {"area": 2, "feeds": [1]}}
    assert document["a"]["feeds"] is not document["b"]["feeds"]


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 9}]\n" for n in range(1, 12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param(BOMB, "limit of 100000 values", id="aliases"),
        pytest.param("[" * 5000, "nested deeper", id="nesting"),
        pytest.param("a: &a [*a]", "no finished", id="cycle"),
        pytest.param("#" * 2**21, "larger than", id="size"),
        pytest.param("a: !!python/object:os.system x", "only plain values", id="tag"),
        pytest.param("a: {height: 0,3 m, b: 1}", 'a.height: .* Did you mean "0.3 m"', id="decimal comma"),
        pytest.param("a: {height:3}", 'Did you mean "height: 3"', id="no space"),
        pytest.param("a: 1\n---\nb: 2", "more than one document", id="two documents"),
    ],
)
def test_what_is_beyond_the_limits_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_yaml(text)


@pytest.mark.parametrize(
    ("data", "message"), [(b"", "is empty"), (b"- 1", "keys and values"), (b"a\0bcdefgh", "not text")]
)
def test_a_file_that_is_no_document_says_so(tmp_path, data, message):
    (tmp_path / "file.yaml").write_bytes(data)
    with pytest.raises(InputError, match=f"file.yaml: .*{message}"):
        read_document(tmp_path / "file.yaml")


@pytest.mark.parametrize("inline", [False, True])
def test_what_is_dumped_reads_back(inline):
    value = {"b": [1e-5, 0.1 + 0.2, None], "a": {"2e-5": "2e-5", "true": "null", "=x: y": "tänk #1"}}
    assert parse_yaml(dump_yaml(value, inline=inline)) == value
