"""Nothing is lost: by a signal, a kill, a full disk, or a second process."""

import os
import random
import signal
import time
from pathlib import Path

import pytest

from ksepl_cli import InputError, load_spec, open_run, run
from ksepl_cli.experiment.runner import execute
from tests.support import SMALL, burgers, histories, saved, start, wait_until

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")
BRIEF = {
    "orthogonal": ["multi_linear", *SMALL, "output.every=7", "observer.noise=1e-9"],
    "least_squares": ["burgers_forced", "observer={kind: points, count: 32}", "domain.points=96", "solver.dt=0.01"],
    "sensitivity": ["fast", "observer.noise=0.01"],
    "kalman": ["ks_sensors", "domain.points=128", "solver.dt=0.2", "estimator.warmup=10"],
}
ENDLESS = ["single", *SMALL, "t_final=1e6", "output.every=50", "-o", "run.h5"]


def spec_for(method, t_final):
    name, *overrides = BRIEF[method]
    return load_spec(name, [*overrides, f"t_final={t_final}"])


def progressed(path="run.h5", beyond=0.0):
    return Path(path).exists() and (open_run(path).time or 0) > beyond


@pytest.mark.parametrize("method", BRIEF)
def test_a_run_made_in_pieces_is_the_unbroken_one(method):
    def interrupt(done, _):
        if done > 3:
            raise KeyboardInterrupt

    run(spec_for(method, 30), "whole.h5")
    for t_final in (2.53, 9.1):
        run(spec_for(method, t_final), "pieces.h5", resume=True)
    assert execute(spec_for(method, 30), Path("pieces.h5"), resume=True, progress=interrupt).status == "interrupted"
    run(spec_for(method, 30), "pieces.h5", resume=True)
    assert histories("pieces.h5") == histories("whole.h5")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("observer.seed=1", "observer.seed was 0 and is now 1"),
        ("t_final=1", "t_final"),
        ("estimator.unknown={u_xx: 2}", "unknown"),
    ],
)
def test_a_changed_config_is_refused(change, words):
    run(load_spec("fast"), "run.h5")
    before = Path("run.h5").read_bytes()
    with pytest.raises(InputError, match=words):
        run(load_spec("fast", [change]), "run.h5", resume=True)
    run(load_spec("fast"), "run.h5", resume=True)
    assert Path("run.h5").read_bytes() == before


def test_data_may_grow_but_not_change():
    t, x, u = burgers()
    config = {"domain": {"points": 96}, "solver": {"dt": 0.01}, "data": {"path": "data.npz"}, "observer": {"modes": 16}}
    config["estimator"] = {"method": "sensitivity", "unknown": {"u_xx": -1, "u*u_x": 2}}
    saved(t[:20], x, u[:20])
    run(config, "run.h5")
    saved(t, x, 2 * u)
    with pytest.raises(InputError, match="data has changed"):
        run(config, "run.h5", resume=True)
    saved(t, x, u)
    assert run(config, "run.h5", resume=True).estimates == run(config).estimates


@posix
@pytest.mark.parametrize(("method", "t_final"), [("orthogonal", 3000), ("sensitivity", 8000), ("kalman", 700)])
def test_real_kills_at_random_moments(method, t_final):
    generator, reached = random.Random(method), 0.0
    for _ in range(2):
        process = start("run", *BRIEF[method], f"t_final={10 * t_final}", "-o", "run.h5", "--resume")
        wait_until(lambda reached=reached: progressed(beyond=reached))
        time.sleep(0.3 * generator.random())
        process.kill()
        process.communicate()
        stored = open_run("run.h5")
        assert stored.status == "running"
        reached = stored.time

    def stop_later(_, __):
        raise KeyboardInterrupt

    resumed = execute(spec_for(method, 10 * t_final), Path("run.h5"), resume=True, progress=stop_later)
    unbroken = run(spec_for(method, resumed.time))
    assert resumed.time > reached
    for name in ("time", "estimate", "observed_error", "state_error"):
        assert resumed.history(name).tobytes() == unbroken.history(name).tobytes()
    assert os.listdir() == ["run.h5"]


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_live_run_can_be_read_but_not_written_and_stops_whole(ksepl, number):
    process = start("run", *ENDLESS, "--json")
    try:
        wait_until(progressed)
        assert ksepl("show", "run.h5", "--json").json["status"] == "running"
        assert ksepl("plot", "run.h5", "-o", "live.png").code == 0
        for flag in ("--force", "--resume"):
            assert "another ksepl is writing" in ksepl("run", *ENDLESS, flag).err
    finally:
        process.send_signal(number)
        out, err = process.communicate(timeout=60)
    assert (process.returncode, open_run("run.h5").status) == (130, "interrupted")
    assert '"status": "interrupted"' in out
    assert "Traceback" not in err


def test_force_keeps_the_old_result_until_the_new_one_has_ended():
    def interrupt(*_):
        raise KeyboardInterrupt

    run(load_spec("fast", ["t_final=5"]), "run.h5")
    before = Path("run.h5").read_bytes()
    assert execute(load_spec("fast"), Path("run.h5"), force=True, progress=interrupt).path == Path("run.partial.h5")
    assert Path("run.h5").read_bytes() == before
    assert run("fast", "run.h5", resume=True).time == 18
    assert os.listdir() == ["run.h5"]


@posix
def test_a_full_disk_leaves_the_last_checkpoint():
    import resource

    run(spec_for("orthogonal", 1), "run.h5")
    room = Path("run.h5").stat().st_size + 1000
    arguments = ["run", *BRIEF["orthogonal"], "t_final=30", "-o", "run.h5", "--resume"]
    process = start(*arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    _, err = process.communicate(timeout=120)
    assert process.returncode == 1
    assert "--resume" in err
    assert "Traceback" not in err
    assert (open_run("run.h5").time, os.listdir()) == (1, ["run.h5"])
    run(spec_for("orthogonal", 30), "run.h5", resume=True)
    run(spec_for("orthogonal", 30), "whole.h5")
    assert histories("run.h5") == histories("whole.h5")
