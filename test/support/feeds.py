"""The dashboard's view of a rig, fed by an offline run and not by ROS."""

from tank_control import load_experiment
from tank_control.dashboard.feed import Feed
from tank_control.simulation.offline import OfflineLoop


def fed(experiment, steps):
    """The feed after so many steps, and the last sample. The messages of a step come in an awkward order."""
    experiment = load_experiment(experiment)
    loop = OfflineLoop(experiment)
    feed = Feed()
    feed.take_settings("simulator", experiment.to_json(), "{}")
    for _ in range(steps):
        sample = loop.step()
        for signal in (sample.estimate, sample.measurement, sample.command, sample.reference):
            feed.take_signal(signal)
    return feed, sample
