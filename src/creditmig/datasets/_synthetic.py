"""Synthetic samples. No real issuer is in them."""

import numpy as np
import pandas as pd


def synthetic_loan_book() -> pd.DataFrame:
    """Return 105 synthetic obligors, built by the rules of section 6 of Kadam and Lenk.

    About 15% are good, 60% medium and 25% bad, and 40% is recovered. The paper does not print its
    own book or its sector shares, so ours are an assumption: three fifths are industrial.
    """
    k = np.arange(105)
    grades = np.repeat(["Aa", "A", "Baa", "Ba", "B", "C"], [5, 11, 32, 31, 19, 7])
    sectors = np.array(["industrial", "banking", "industrial", "utility", "industrial"])[k % 5]
    columns = {"rating": grades, "sector": sectors, "exposure": 1e6 * (1 + 7 * k % 11), "lgd": 0.6}
    return pd.DataFrame({"obligor": [f"SYN{number + 1:03}" for number in k], **columns})
