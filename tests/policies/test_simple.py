import ridebench


def test_random_does_everything_and_repeats_itself():
    first, second = (
        ridebench.evaluate("manhattan-zones-2018-v1", "random", episodes=1).events for _ in range(2)
    )
    assert first.equals(second)
    assert {"pickup", "arrive", "charge_end"} <= set(first.kind)
