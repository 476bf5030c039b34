import pytest

torch = pytest.importorskip("torch")


def test_routes_are_read_as_torchs_own_lstm_reads_each_alone():
    from ridebench.policies.neural.neuradp import _ValueNetwork

    torch.manual_seed(0)
    network, node, stop = _ValueNetwork(5, 8), torch.randint(5, (40, 9)), torch.rand(40, 9, 5)
    stop[:, 0], last = torch.rand(5, 5)[node[:, 0]], torch.arange(40) * 7 % 9
    steps = torch.cat([network.place(node), stop], 2)
    alone = [network.route(route[: end + 1])[0][-1] for route, end in zip(steps, last, strict=True)]
    read = network._read_routes({"node": node, "stop": stop, "last": last})
    torch.testing.assert_close(read, torch.stack(alone))
    ours, theirs = (
        torch.autograd.grad(states.sum(), network.place.weight)
        for states in (read, torch.stack(alone))
    )
    torch.testing.assert_close(ours, theirs)
