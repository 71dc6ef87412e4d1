"""The price of energy, such as "45 USD/MWh": constant, by month or dated."""

import re
from typing import Annotated

from hydrostoch.reservoir.description.varying import Varying, quantity, unit_in

Price = Annotated[Varying, quantity("price", signed=True)]


def currency_of(price: Varying) -> str:
    return re.split(r"/|\sper\s|_per_", unit_in(price, "price").name)[0].strip()
