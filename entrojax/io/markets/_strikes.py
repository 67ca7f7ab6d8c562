"""The strikes along one side of a table, whose units and origin show only when read together."""

from collections.abc import Callable, Sequence

from entrojax._errors import InputError
from entrojax.contracts._caps import Strike
from entrojax.io.markets._titles import number_in
from entrojax.io.tables._cells import LARGEST_BARE_RATE, Number, parse_strike
from entrojax.io.tables._table import Table

ATM = Strike(0.0, True)

_HIGHEST_PERCENT = 20
_FEWEST_TELLING = 3  # Of a long table's strikes, to show that bare ones are not decimals.


def like_a_strike(text: str) -> bool:
    return number_in(text) is not None or text.lower().startswith("atm")


def parse_strikes(table: Table, texts: Sequence[str], across: bool) -> Callable[[str], Strike]:
    """A parser for each of these distinct strikes, which are in the table's order.

    `across` is for a matrix, where plain numbers may be distances from the money.
    """
    numbers = {text: number for text in texts if (number := number_in(text))}
    bare = [abs(value) for value, marked in numbers.values() if value and not marked]
    unit, large = "", sum(size > LARGEST_BARE_RATE for size in bare)
    if 2 * large > len(bare) and (across or large >= _FEWEST_TELLING):
        unit = "%" if min(bare) < 5 or max(bare) <= _HIGHEST_PERCENT else "bp"
        table.note(f"strikes in {'percent' if unit == '%' else unit}, inferred")
    relative = (across or unit == "bp") and _from_the_money(table, texts, numbers, unit)
    if relative:
        table.note("strikes measured from the money, inferred")

    def parse(text: str) -> Strike:
        if (number := number_in(text)) is None:
            return parse_strike(text)
        if not number.marked and unit == "%" and not 0.1 <= abs(number.value or 1) <= 25:
            raise ValueError("is unlike the other strikes, which are in percent; give it its unit")
        return parse_strike(text if number.marked else text + unit)._replace(relative=relative)

    return parse


def _from_the_money(
    table: Table, texts: Sequence[str], numbers: dict[str, Number], unit: str
) -> bool:
    signs = [(value > 0) - (value < 0) for value, _ in numbers.values()]
    in_bp = unit == "bp" or all(
        text.lower().rstrip("s").endswith("bp") for text, (value, _) in numbers.items() if value
    )
    if any(text.startswith("+") for text in numbers) or (in_bp and -1 in signs):
        return True
    sizes = [{abs(v) for v, _ in numbers.values() if v * side > 0} for side in (-1, 1)]
    mirrored = bool(sizes[0]) and sizes[0] == sizes[1]
    atm = [text.lower() == "atm" for text in texts]
    if mirrored and 0 not in signs and any(atm):
        return True
    if unit == "bp" or (mirrored and not any(atm)):
        raise InputError(
            f"{table.name}: strikes like {list(numbers)[-1]} may be rates, or distances from the "
            "money. Write them like 2% and add a column for atm, or else like atm+100bp."
        )
    return False
