"""A caller's DataFrame as a table of text, so that it is read by the rules for files."""

import numpy as np
import pandas as pd

from gpricing.files.layout import unique_names
from gpricing.files.reading import Table


def frame_table(frame: pd.DataFrame, name: str) -> Table:
    """Rows are labelled by position, and messages call them by the frame's own index.

    An index of dates, or one with a name, counts as a column.
    """
    headers = [" ".join(map(str, h)) if isinstance(h, tuple) else str(h) for h in frame.columns]
    columns = [frame.iloc[:, i] for i in range(len(headers))]
    for level, header in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        header = header or ("index" if isinstance(values, pd.DatetimeIndex) else None)
        if header and str(header) not in headers:
            headers.append(str(header))
            columns.append(values.to_series())
    texts = dict(zip(unique_names(headers), map(_text, columns), strict=True))
    cells = pd.DataFrame(texts, index=np.arange(len(frame)))
    return Table(cells, (name,), name, labels=frame.index)


def _text(column: pd.Series) -> pd.api.extensions.ExtensionArray:
    try:
        codes, values = pd.factorize(column)
    except TypeError:  # lists or dicts, as some APIs return beside the prices
        codes, values = pd.factorize(column.astype(str))
    # The code of a missing value is -1, which takes the last text.
    return pd.array([*map(_spell, values.tolist()), ""], dtype="str").take(codes)


def _spell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    if value.is_integer():
        return str(int(value))
    # A fourth decimal keeps 2.681 from looking like thousands.
    text = repr(value)
    return text + "0" if text[-4:-3] == "." and "e" not in text else text
