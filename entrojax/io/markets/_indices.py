"""The rate that a trade or a fixing refers to."""

import re

from entrojax.contracts._indices import Index
from entrojax.io.tables._cells import parse_tenor
from entrojax.io.tables._marks import LONGEST_VALUE, in_ascii

_TENOR = r"\d+(?:\.\d+)?(?:[a-z]+?(?:\d+m)?)?"
_CMS = re.compile(rf"cms-?({_TENOR})(?:-(?:cms-?)?({_TENOR}))?")


def parse_index(text: str) -> Index:
    compacted = re.sub(r"[\s_]", "", in_ascii(text).lower())
    if len(text) > LONGEST_VALUE or not (match := _CMS.fullmatch(compacted)):
        raise ValueError(
            "is not an index; write it like CMS10Y or CMS10Y-CMS2Y, or leave it blank for the "
            "floating rate"
        )
    tenors = tuple(parse_tenor(tenor) for tenor in match.groups() if tenor)
    if len(set(tenors)) < len(tenors):
        raise ValueError("is always zero; give two different tenors, like CMS10Y-CMS2Y")
    return tenors
