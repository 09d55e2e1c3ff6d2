"""The income brackets of the CE questionnaire, from the public-use microdata dictionary.

Each tuple holds the lower bounds of codes 1, 2, ... The last bracket is open, and code 0 is a loss.
"""

EARNINGS_BRACKETS = (
    0, 5_000, 10_000, 15_000, 20_000, 30_000, 40_000, 50_000, 70_000, 90_000, 120_000,
)  # fmt: skip
OTHER_INCOME_BRACKETS = (
    0, 1_000, 2_000, 3_000, 4_000, 5_000, 10_000, 15_000, 20_000, 30_000, 40_000, 50_000,
)  # fmt: skip
# Of one Social Security or Railroad Retirement payment.
PAYMENT_BRACKETS = (0, 500, 700, 1_000, 1_300, 1_700)
PAYMENT_BRACKETS_BEFORE_2013 = (0, 300, 400, 500, 600, 700, 800, 900, 1_000, 1_500)
