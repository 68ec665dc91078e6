import pytest

from support.bags import Session, eventful
from tank_control.analysis import replay_plot
from tank_control.cli.main import main
from tank_control.experiments.loading import load_experiment


@pytest.fixture(scope="session")
def experiment():
    steps = [{"at": 0, "value": [0.10, 0.14]}, {"at": 5, "value": [0.12, 0.14]}]
    return load_experiment(
        {
            "rig": "quanser_quadruple",
            "duration": 39,
            "estimator": {"type": "kalman"},
            "controller": {"type": "pi"},
            "reference": {"type": "steps", "steps": steps, "smoothing": 4},
            "simulation": {"noise": "0.5 mm", "delay": {"input": 1.0}},
        }
    )


@pytest.fixture
def messages(experiment):
    """Steps 0 to 39 of a quiet run."""
    return Session(experiment).step(40).messages


@pytest.fixture(scope="session")
def eventful_messages():
    return eventful().messages


@pytest.fixture
def tankctl(capfd, monkeypatch):
    """Runs a command, and gives its exit status, output and errors. Drawing is slow, so it needs `plot=True`."""

    def run(*words, plot=False):
        with monkeypatch.context() as patch:
            if not plot:
                patch.setattr("tank_control.analysis.figures.save", lambda figure, path, subject="": None)
                patch.setattr("tank_control.analysis.run_plot.draw_run", lambda *_: None)
                patch.setattr(replay_plot, "draw_other", lambda *_: None)
            status = main([str(word) for word in words])
        return (status, *capfd.readouterr())

    return run
