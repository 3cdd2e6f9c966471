"""The learner's kernels, against torch's autograd and Adam, and against equations by hand."""

import numpy as np
import pytest
import torch
from hypothesis import example, given
from hypothesis import strategies as st
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from mtrl.controllers.network import Network
from mtrl.controllers.policy import NetworkModule
from mtrl.learning import experience, update
from mtrl.learning.networks import Actor, Critic
from mtrl.workers.cores import allowing_threads

DEVIATION, CLIP, LIMIT, COST, RATE = 0.4, 0.25, 0.5, 0.3, 0.01


def drawn(network, samples, seed, code_size=0):
    """Networks with weights of some size, and samples of which some are clipped."""
    rng = np.random.default_rng(seed)
    actor, critic = Actor(network, code_size, rng), Critic(network.inputs + code_size, (), rng)
    actor.start_from(rng.normal(0, 0.3, network.size))
    critic.weights += (critic.weights != 0) * rng.normal(0, 0.1, critic.weights.shape)
    inputs = rng.normal(size=(samples, network.inputs + code_size)).astype("f4")
    now = as_module(network, actor, np.zeros(code_size))(torch.tensor(inputs[:, : network.inputs]))
    means = (now.detach().numpy() + rng.normal(0, 0.1, now.shape)).astype("f4")
    noise, targets = (rng.normal(size=shape).astype("f4") for shape in (means.shape, samples))
    terms = DEVIATION, CLIP, np.full(network.outputs, LIMIT), COST, np.zeros(samples)
    lesson = update.Lesson(inputs, means, noise, rng.normal(size=samples), targets, *terms)
    return actor, critic, lesson


def as_module(network, actor, code=()):
    module = NetworkModule(network)
    vector_to_parameters(torch.tensor(actor.weights_for(np.array(code))), module.parameters())
    return module


def critic_in_torch(critic, inputs):
    layers = []
    for matrix, sources in zip(
        critic.layers.matrices(critic.weights), (inputs, 64, 64), strict=True
    ):
        layer = torch.nn.Linear(sources, matrix.shape[1])
        layer.weight.data, layer.bias.data = (
            torch.tensor(matrix[:-1].T.copy()),
            torch.tensor(matrix[-1]),
        )
        layers += [layer, torch.nn.ReLU()]
    return torch.nn.Sequential(*layers[:-1])


def losses(policy, value, lesson, rows):
    """As in the paper, with torch's own densities."""
    inputs, means, noise, advantages, targets = (torch.tensor(each[rows]) for each in lesson[:5])
    outputs = policy(inputs)
    new, old = (torch.distributions.Normal(each, DEVIATION) for each in (outputs, means))
    actions = means + DEVIATION * noise
    ratio = (new.log_prob(actions) - old.log_prob(actions)).sum(dim=1).exp()
    surrogate = torch.minimum(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages)
    excess = (outputs.abs() - LIMIT).relu().square().sum(dim=1)
    divergences = torch.distributions.kl_divergence(old, new).sum(dim=1)
    error = (value(inputs)[:, 0] - targets).square() / 2
    return (COST * excess - surrogate).mean() + error.mean(), divergences.detach().numpy()


networks = st.builds(
    lambda inputs, outputs, hidden, bias, linear: Network(
        inputs, outputs, hidden, bias, False, 6.0, linear
    ),
    st.integers(1, 20),
    st.integers(1, 10),
    st.lists(st.integers(1, 90), max_size=3),
    st.booleans(),
    st.booleans(),
)


@given(networks, st.integers(1, 450), st.integers(0, 99))
@example(Network(17, 6, (64, 64), True, False, 6.0), 1024, 0)
def test_the_gradient_is_autograds(network, samples, seed):
    actor, critic, lesson = drawn(network, samples, seed)
    policy, value = as_module(network, actor), critic_in_torch(critic, network.inputs)
    rows = np.random.default_rng(seed).permutation(samples)
    loss, divergences = losses(policy, value, lesson, rows)
    loss.backward()
    update.train((actor.trainee(0.0), critic.trainee(0.0)), lesson, rows[None], 0)

    actor.weights[:], critic.weights[:] = actor.moments[0], critic.moments[0]  # a tenth of it
    ours = as_module(network, actor), critic_in_torch(critic, network.inputs)
    for own, theirs in zip(ours, (policy, value), strict=True):
        wanted = parameters_to_vector(each.grad for each in theirs.parameters())
        got = 10 * parameters_to_vector(own.parameters()).detach()
        np.testing.assert_allclose(got, wanted, atol=1e-4 * float(wanted.abs().max()) + 1e-7)
    np.testing.assert_allclose(lesson.divergences[rows], divergences, rtol=1e-3, atol=1e-5)


def test_steps_are_those_of_torchs_adam():
    network = Network(5, 3, (12, 9), True, False, 6.0, linear=True)
    actor, critic, lesson = drawn(network, 600, 1)
    policy, value = as_module(network, actor), critic_in_torch(critic, 5)
    adam, first = (
        torch.optim.Adam([*policy.parameters(), *value.parameters()], RATE),
        actor.weights.copy(),
    )
    minibatches = np.arange(600).reshape(6, 100)
    for rows in minibatches:
        adam.zero_grad()
        losses(policy, value, lesson, rows)[0].backward()
        adam.step()
    for before, part in ((0, minibatches[:4]), (4, minibatches[4:])):
        update.train((actor.trainee(RATE), critic.trainee(RATE)), lesson, part, before)
    assert abs(actor.weights - first).max() > 4 * RATE
    ours = as_module(network, actor), critic_in_torch(critic, 5)
    for own, theirs in zip(ours, (policy, value), strict=True):
        got, wanted = (parameters_to_vector(each.parameters()).detach() for each in (own, theirs))
        np.testing.assert_allclose(got, wanted, atol=RATE / 20)


def test_threads_change_no_bit():
    found = []
    for threads in (1, 2, 7):
        actor, critic, lesson = drawn(Network(9, 4, (64, 64), True, False, 6.0), 4000, 2, 3)
        with allowing_threads(threads):
            nets = actor.trainee(RATE), critic.trainee(RATE)
            update.train(nets, lesson, np.arange(4000).reshape(10, 400), 0)
            values = update.predict(critic.layers, critic.weights, lesson.inputs)
        found.append(np.r_[actor.weights, critic.weights, values].tobytes())
    assert len(set(found)) == 1


@given(networks, st.integers(0, 99))
def test_each_tasks_network_acts_as_the_learner_does_with_that_tasks_code(network, seed):
    actor, critic, lesson = drawn(network, 64, seed, code_size=2)
    update.train((actor.trainee(0.1), critic.trainee(0.1)), lesson, np.arange(64)[None], 0)
    inputs, firsts = lesson.inputs.copy(), []
    for code in np.eye(2, dtype="f4"):
        inputs[:, -2:] = code
        outputs = as_module(network, actor, code)(torch.tensor(inputs[:, :-2])).detach()
        firsts.append(update.predict(actor.layers, actor.weights, inputs))
        np.testing.assert_allclose(firsts[-1], outputs[:, 0], atol=1e-4)
    assert np.array_equal(*firsts) != network.bias


def test_weights_stay_within_their_limit():
    network = Network(3, 2, (4,), True, False, 0.5)
    actor, critic, lesson = drawn(network, 64, 0)
    update.train((actor.trainee(1.0), critic.trainee(0.0)), lesson, np.arange(64)[None], 0)
    assert abs(actor.weights).max() == 0.5


def test_advantages_by_hand():
    e = experience
    endings = [e.GOES_ON, e.TERMINATED, e.GOES_ON, e.TRUNCATED, e.GOES_ON, e.LOOK_AHEAD]
    rewards, values = [1.0, 2, 3, 4, 5, 99], [10.0, 20, 30, 40, 50, 60]
    arrays = (np.reshape(each, (1, 6, 1)) for each in (rewards, np.int8(endings), values))
    fell, cut = 2 - 20, 4 + 0.9 * 40 - 40
    wanted = [1 + 18 - 10 + 0.45 * fell, fell, 3 + 36 - 30 + 0.45 * cut, cut, 5 + 54 - 50, 0]
    assert e.advantages_of(*arrays, 0.9, 0.5).ravel() == pytest.approx(wanted)


def test_the_critic_keeps_its_values_when_its_targets_move():
    _, critic, lesson = drawn(Network(4, 1, (), True, False, 6.0), 50, 3)
    critic.normalised(lesson.advantages)
    before = critic.values(lesson.inputs)
    normalised = critic.normalised(500 + 30 * lesson.advantages)
    np.testing.assert_allclose(critic.values(lesson.inputs), before, atol=1e-3)
    assert np.ptp(before) > 0.1 and abs(normalised).max() < 2
