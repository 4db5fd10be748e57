import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from support.browser import browser_page

import epicross
from epicross._explorer.session import Exhibit
from epicross._figures.live import course_figure, individuals_figure

TITLE = "a <b> & São João"


@contextmanager
def explorer(*arguments):
    """Start the command as a user would, and yield its address."""
    pytest.importorskip("solara", reason="the explore extra is not installed")
    command = [sys.executable, "-m", "epicross", "explore", "--port", "0", "--no-browser"]
    # A script that is not installed would be fetched; this keeps the attempt on this machine.
    environment = os.environ | {"SOLARA_ASSETS_CDN": "http://127.0.0.1:9/"}
    with subprocess.Popen(
        [*command, *map(str, arguments)], stderr=subprocess.PIPE, text=True, env=environment
    ) as server:
        try:
            announcement = server.stderr.readline()
            yield re.search(r"http://127\.0\.0\.1:\d+", announcement)[0]
        finally:
            server.send_signal(signal.SIGINT)
            try:
                complaints = server.communicate(timeout=60)[1]
            finally:
                server.kill()
        assert "Traceback" not in complaints


def test_the_page_steps_plays_resets_and_follows_its_sliders(tmp_path):
    path = tmp_path / "sir.toml"
    epicross.load("textbook/sir", scale=0.1).extended(title=TITLE).save(path)
    with explorer(path, "--seed", 1) as address, browser_page() as (page, problems):

        def status(text):
            page.locator(".status", has_text=re.compile(text)).wait_for()

        page.goto(address)
        status(r"R0 = 3; t = 0 day")
        assert page.get_by_text(TITLE).first.is_visible()
        page.get_by_role("button", name="Step").click()
        status(r"t = 1 day")
        page.get_by_role("button", name="▶").click()
        status(r"t = ([4-9]|\d\d+) day")
        page.get_by_role("button", name="❚❚").click()
        page.get_by_role("button", name="▶").wait_for()
        page.get_by_role("button", name="Reset").click()
        status(r"t = 0 day")
        page.get_by_role("slider").nth(1).press("End")
        status(r"R0 = 9; t = 0 day")
        assert page.get_by_text("beta = 0.9").is_visible()
        assert page.locator("img.widget-image").count() == 2
        assert problems == []


def test_a_port_in_use_is_named(cli):
    pytest.importorskip("solara", reason="the explore extra is not installed")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        outcome = cli("explore", "textbook/sir", "--scale", 0.01, "--port", port, "--no-browser")
    assert outcome.status == 2
    assert f"port {port}" in outcome.err
    assert "--port" in outcome.err


def test_a_country_is_scaled_down_and_keeps_its_cases():
    exhibit = Exhibit.of(epicross.load("bovine-tb/morocco"), seed=1)
    assert 1000 < exhibit.scenario.counts.sum() < 4000
    assert exhibit.scenario.initial["I_H"] == 1
    assert "36,181,149" in exhibit.note


def test_each_individual_has_a_dot_of_its_own_inside_its_herd():
    model = Exhibit.of(epicross.load("bovine-tb/linked_herds"), seed=1).model({}, 1.0)
    model.step()
    (axes,) = individuals_figure(model).axes
    dots = axes.collections[0].get_offsets()
    assert len(np.unique(dots, axis=0)) == len(model.agents)
    inside = [sum(box.get_bbox().contains(*dot) for dot in dots) for box in axes.patches]
    assert len(inside) > 2
    assert sum(inside) == len(model.agents)


def test_the_run_is_drawn_over_the_ode():
    model = Exhibit.of(epicross.load("textbook/sir", scale=0.1), seed=1).model({"beta": 0.5}, 2.0)
    for _ in range(20):
        model.step()
    ode, run = course_figure(model).axes[1].lines
    assert (run.get_xdata()[-1], run.get_ydata()[-1]) == (20, model.counts["I"])
    peak = 2000 * (1 - (1 + np.log(5 * 0.999)) / 5)
    assert ode.get_ydata().max() == pytest.approx(peak, rel=1e-3)
