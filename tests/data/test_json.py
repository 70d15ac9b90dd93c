import numpy as np
import pandas
import pytest

import crgraph
from crgraph.data.load import load


def saved(tmp_path, content):
    path = tmp_path / "data.json"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_by_row_with_null_as_missing(tmp_path, encoding):
    data = load(saved(tmp_path, '{\r\n"y": [[1, null], [true, 2.5]],\r\n"n": 2}'.encode(encoding)))
    np.testing.assert_array_equal(data["y"].array, [[1, np.nan], [1, 2.5]])
    assert data["n"].array.shape == ()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"n": 1,\n "y": [1, NA]}', r"data.json:2:11: .*null for a missing"),
        ('{"y": [1, 2,]}', "remove the comma"),
        ('{"y": [[1, 2],\n [3]]}', r"data.json:2:2: y is ragged: y\[2\] holds one value, but y\[1\] holds 2 values"),
        ('{"y": [[1, 2],\n [3, "4"]]}', r"data.json:2:6: y\[2,2\] is '4', which is not a number"),
        ('{"y": {"a": 1}}', "not a number"),
        ('{"y": 1,\n"y": 2}', "data.json:2:1: 'y' is given twice"),
        ('```json\n{"n": 1}\n```', "remove the lines with ```"),
        ('// counts\n{"n": 1}', "remove the comment"),
        ("[1, 2]", "no names"),
        ("", "is empty"),
        ("list(n = 3)", "looks like R or BUGS"),
        ('{"y": 1%s}' % ("0" * 400), "cannot be read as numbers"),
        ("\0\1", "not a text file"),
    ],
    ids=range(13),
)
def test_faults(tmp_path, text, message):
    with pytest.raises(crgraph.ModelError, match=f"(?s){message}"):
        _ = load(saved(tmp_path, text))["y"].array


def test_an_impossible_observation_is_shown_in_both_files(tmp_path):
    path = saved(tmp_path, '{"y": [\n1,\n' + "0, " * 500 + "7]}")
    with pytest.raises(crgraph.ModelError, match=r"(?s)<model>:1:.*y\[502\] = 7.*data.json:3:1501:\n.{,120}7\]}\n"):
        crgraph.Model("model { for (i in 1:502) { y[i] ~ dbin(0.5, 6) } }", path)


@pytest.mark.parametrize(
    "value",
    [[1, None], (1, np.nan), np.ma.array([1, 5], mask=[0, 1]), pandas.Series([1, None]), np.array([1, None])],
    ids=lambda value: type(value).__name__,
)
def test_from_python(value):
    np.testing.assert_array_equal(load({"y": value})["y"].array, [1, np.nan])


def test_the_random_number_settings_of_jags_are_set_aside(tmp_path):
    assert list(load(saved(tmp_path, '{".RNG.name": "base::Super-Duper", "a": 1}'))) == ["a"]


def test_the_callers_array_is_copied():
    y = np.array([1.0])
    subject = crgraph.Model("model { y ~ dexp(1) }", {"y": y})
    y[0] = 5
    assert subject.log_density({}) == -1
