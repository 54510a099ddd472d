"""The change of base in a single-nucleotide variant, which can mark damage to the DNA."""

import pandas as pd

# A change on one strand is the complementary change on the other, so there are six kinds.
_FROM_PURINE = {"G>T": "C>A", "G>C": "C>G", "G>A": "C>T", "A>T": "T>A", "A>G": "T>C", "A>C": "T>G"}
_CHANGE = r"(?<![A-Z])([ACGT]>[ACGT])(?![A-Z])"


def substitutions_in(text: pd.Series) -> pd.Series:
    """Such as "C>A", from text such as "c.2716G>T". It is missing where the text shows none."""
    return text.str.upper().str.extract(_CHANGE)[0].replace(_FROM_PURINE)
