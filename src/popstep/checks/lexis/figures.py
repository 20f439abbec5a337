"""The places of the sums that the compiled checks keep."""

DEATHS, IMMIGRANTS, EMIGRANTS, BIRTHS, UNMET, SIZE, PEAK, ASKED, MOVES_IN, MOVES_OUT, BY_SCHEDULE = range(11)
"""The figures of a row. The first four can also be kept by age. PEAK is its largest count of migrants of one
age, and ASKED its departures. With streams, each schedule's arrivals and departures follow."""
YOUNG, WORKING, OLD, YEARS_LIVED, NOT_YET_OLD, PROSPECTIVELY_OLD, MEDIAN, PROFILES = range(8)
"""The figures of a region. The profiles' sums follow."""
