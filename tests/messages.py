"""Asserting a message by its kind and by the values that it names, so that its wording may change."""

import re

from mps_analysis.errors import kind_of


def naming(*values):
    """A pattern for `match=`: the message has each of these, in any order, and not as part of another."""
    return "(?s)^" + "".join(rf"(?=.*(?<![\w.]){re.escape(str(value))}(?!\w|\.\d))" for value in values)


def names(message, *values):
    return bool(re.search(naming(*values), str(message)))


def of_kind(kind):
    """For `check=` of `pytest.raises`."""
    return lambda error: kind_of(error) == kind


def told(messages, *values, kind=None):
    """The messages that name all `values`, and are of `kind` if one is given."""
    return [each for each in messages if names(each, *values) and kind in (None, kind_of(each))]


def raised(caught):
    """The warnings that `pytest.warns` caught."""
    return [each.message for each in caught]
