"""Tables 2 to 7 of Dehghan, Cevik and Bodur (2023): requests served by `myopic` and `adp`."""

from comparing import compare_on_settings

if __name__ == "__main__":
    instance = "chicago-grid-2022-v1, or a build of midtown-pool-2016"
    compare_on_settings(__doc__, instance, "myopic", "adp", training=200)
