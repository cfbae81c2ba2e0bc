"""The paper's Algorithms 1 and 2, and Fock states with internal labels, to and from the canonical basis."""
