"""How much is held in memory at once. docs/data-files.md lists the limits."""

from hydrostoch.errors import InputError

MAX_SITES = 2_000  # that are read
MAX_FITTED_SITES = 300  # memory grows with the square of the sites, and time faster still
SLOW_SITES = 100
MAX_YEARS = 100_000  # of one record or trace
MAX_FLOWS = 500_000_000  # in one ensemble: 4 GB


def check_size(traces: int, steps: int, sites: int, step: str = "month") -> None:
    months = steps if step == "month" else round(steps / 30.4369)
    if sites > MAX_SITES:
        raise InputError(f"{sites:,} sites exceed the limit of {MAX_SITES:,}. Choose fewer sites.")
    if months > 12 * MAX_YEARS:
        raise InputError(
            f"{months // 12:,} years exceed the limit of {MAX_YEARS:,}. Use more, shorter traces."
        )
    if traces * steps * sites > MAX_FLOWS:
        raise InputError(
            f"{traces:,} traces of {months // 12:,} years would hold {traces * steps * sites:,} "
            f"flows in memory; the limit is {MAX_FLOWS:,}. Ask for fewer, or use monte_carlo "
            "(hydrostoch reliability), which streams them."
        )
