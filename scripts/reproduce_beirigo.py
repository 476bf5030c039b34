"""Tables 6 and 9 of Beirigo, Schulte and Negenborn (2022): requests served."""

from comparing import compare_on_settings

if __name__ == "__main__":
    instance = "a build of manhattan-streets-2011"
    compare_on_settings(__doc__, instance, "myopic-rebalance", "hierarchical-adp", training=100)
