"""What the readers' tests share."""

import warnings

import jhpp


def read(reader, source, **options):
    """The events, and the text of each warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", jhpp.DataWarning)
        events = reader(source, **options)
    return events, [str(warning.message) for warning in caught]
