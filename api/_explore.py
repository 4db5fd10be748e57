"""``explore``: a live page of the Mesa model, with sliders."""

from __future__ import annotations

import os
import socket
import sys
import tempfile
import threading
import webbrowser
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from epicross._load import ScenarioLike, Values, load
from epicross.model.errors import InputError
from epicross.stochastic.streams import chosen_seed

_SERVER_SETTINGS = {
    "SOLARA_MODE": "production",
    "SOLARA_CHECK_HOOKS": "off",  # It would warn of Mesa's own code at each start.
    "SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false",
    "SOLARA_THEME_SHOW_BANNER": "false",
}
_APP = "from epicross._explorer.page import served_page as Page\n"


def explore(
    scenario: ScenarioLike,
    *,
    host: str = "127.0.0.1",
    port: int = 8765,
    browser: bool = True,
    serve: bool = True,
    set: Values | None = None,
    scale: float | None = None,
    until: float | None = None,
    seed: int | None = None,
) -> Any:
    """Serve a live page until interrupted: individuals by state, and the run over the ODE.

    A population too large to draw is scaled down, and the page says so.

    Args:
        scenario: A file, a catalogue name or a `Scenario`.
        host: The address to listen on. By default only this machine can connect.
        port: The port; 0 for any that is free.
        browser: Whether to open the page.
        serve: If false, return the page as a Solara element, which a notebook displays.
        set: New values of parameters or initial counts.
        scale: Multiplies the population.
        until: A new horizon.
        seed: The first run's seed.

    Raises:
        InputError: If the ``explore`` extra is not installed, or the port cannot be used.
    """
    scenario = load(scenario, set=set, scale=scale, until=until)
    if find_spec("solara") is None:
        raise InputError(
            "the explorer needs Solara", "Install it: pip install 'epicross[explore]'."
        )
    if serve:
        for name, value in _SERVER_SETTINGS.items():
            os.environ.setdefault(name, value)
    from epicross._explorer import page
    from epicross._explorer.session import Exhibit

    exhibit = Exhibit.of(scenario, chosen_seed(seed))
    if not serve:
        return page.explorer(exhibit)
    with _listening(host, port) as listener, tempfile.TemporaryDirectory() as folder:
        page.SERVED[:] = [exhibit]
        # Solara runs its app from a file.
        script = Path(folder, "explorer.py")
        script.write_text(_APP, encoding="utf-8")
        os.environ["SOLARA_APP"] = str(script)
        _serve(listener, f"http://{host}:{listener.getsockname()[1]}", browser=browser)
    return None


def _listening(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port))
    except (OSError, OverflowError) as error:
        raise InputError(
            f"cannot listen on {host}, port {port}: {getattr(error, 'strerror', error)}",
            "Choose another --port, or 0 for any that is free.",
        ) from None


def _serve(listener: socket.socket, address: str, *, browser: bool) -> None:
    import uvicorn
    from solara.server.starlette import app

    print(f"The explorer is at {address} (Ctrl-C stops it).", file=sys.stderr, flush=True)
    if browser:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    config = uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=1)
    uvicorn.Server(config).run(sockets=[listener])
