"""The calculator page, on Dash. Everything that it loads comes from this process."""

import errno
import logging
import socket
from ipaddress import ip_address
from math import isfinite

from dash import ALL, Dash, Input, Output, State, dcc, html, no_update
from dash.development.base_component import Component
from flask import abort, request
from werkzeug.serving import BaseWSGIServer, make_server

from microsim.errors import InputError
from microsim.pages.calculator import Calculator, Slider
from microsim.parameters.distributions import Distribution
from microsim.results.folder import SUMMARY
from microsim.results.stored import StoredResults
from microsim.results.wording import in_words, readable
from microsim.studies.declaration import StudyDeclaration

_SLIDERS = {"slider": ALL}
_Positions = list[float | None]
_Ids = list[dict[str, str]]
_STYLE = """<style>
body { font: 15px/1.4 system-ui, sans-serif; color: #1f2933; max-width: 76rem; margin: 1.5rem auto; padding: 0 1rem; }
h1 { font-size: 1.35rem; } h2 { font-size: 1.02rem; margin: 1rem 0 .3rem; }
main { display: flex; flex-wrap: wrap; gap: 2.5rem; align-items: flex-start; }
#inputs { flex: 1 1 22rem; }
#outputs { flex: 1.3 1 26rem; position: sticky; top: 0; max-height: 100vh; overflow-y: auto; }
.slider { margin: .9rem 0; } small { color: #566170; font-weight: normal; overflow-wrap: anywhere; }
.bar { display: grid; grid-template-columns: 14.5rem 1fr 4.5rem; gap: .6rem; align-items: center; }
.bar b { text-align: right; font-variant-numeric: tabular-nums; } .fill { height: .85rem; transition: all .15s; }
#problem:not(:empty) { background: #fde8e1; border-left: 4px solid #d55e00; padding: .6rem 1rem; }
pre { background: #f3f5f7; padding: .6rem; white-space: pre-wrap; font-size: .8rem; }
summary { cursor: pointer; color: #0072b2; } button#save { font: inherit; padding: .4rem 1rem; margin-top: 1rem; }
:root { --Dash-Fill-Interactive-Strong: #0072b2; }
</style>"""


def serve(study: StudyDeclaration, host: str, port: int) -> BaseWSGIServer:
    """A server that is listening, and has yet to be told to `serve_forever`."""
    app = _build(Calculator(study))
    if is_loopback(host):  # so that a page from elsewhere cannot reach it by pointing a name of its own here
        app.server.before_request(_refuse_other_hosts)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with _listen(host, port) as listening:
        return make_server(host, port, app.server, threaded=True, fd=listening.fileno())


def _listen(host: str, port: int) -> socket.socket:
    """If werkzeug opened the socket, it would print a message of its own and exit."""
    if not 0 <= port <= 65535:
        raise InputError(f"the port must be from 0 to 65535, not {port}")
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        option = "--port" if getattr(error, "errno", None) in (errno.EADDRINUSE, errno.EACCES) else "--host"
        reason = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(f"cannot listen on {host}, port {port}: {reason}. Choose another with {option}") from None


def _refuse_other_hosts() -> None:
    """Flask's own list of trusted hosts cannot hold an IPv6 address."""
    name = request.host if request.host.endswith("]") else request.host.rsplit(":", 1)[0]
    if not is_loopback(name.strip("[]")):
        abort(400)


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _build(calculator: Calculator) -> Dash:
    study = calculator.study
    settings = calculator.settings
    app = Dash(__name__, title="microsim calculator", update_title="", serve_locally=True, include_assets_files=False)
    app.index_string = app.index_string.replace("{%css%}", "{%css%}" + _STYLE)
    picker = dcc.Dropdown(settings, next(iter(settings), None), id="setting", clearable=False, searchable=False)
    inputs = [html.Div([html.H2("Setting"), picker], hidden=not settings), html.Div(id="sliders")]
    outputs = [html.P(id="problem", role="alert"), html.Div(id="bars"), html.Button("Download CSV", id="save")]
    app.layout = html.Div(
        [
            html.H1(study.question or study.name),
            html.Main([html.Div(inputs, id="inputs"), html.Div([*outputs, html.Pre(id="command")], id="outputs")]),
            html.Ul([html.Li(html.Small(limit)) for limit in study.limits]),
            dcc.Download(id="download"),
        ]
    )

    @app.callback(Output("sliders", "children"), Input("setting", "value"))
    def show_sliders(setting: str | None) -> list[Component]:
        sliders = calculator.sliders(setting)
        main = [each for each in sliders if isinstance(each.parameter.value, Distribution)] or sliders
        rest = [html.Summary("Other inputs"), *map(_slider, sliders[len(main) :])]
        return [*map(_slider, main), html.Details(rest, hidden=len(rest) == 1)]

    def run(values: _Positions, ids: _Ids, setting: str | None) -> StoredResults:
        return calculator.run(setting, {each["slider"]: value for each, value in zip(ids, values)})

    shown = [Output(name, "children") for name in ("bars", "command", "problem")]

    @app.callback(*shown, Input(_SLIDERS, "value"), State(_SLIDERS, "id"), State("setting", "value"))
    def show_results(values: _Positions, ids: _Ids, setting: str | None) -> tuple[list[Component], str, str]:
        try:
            results = run(values, ids, setting)
        except InputError as error:
            return [], "", str(error)
        return _bars(results, calculator.usual(setting)), results.record["command"], ""

    held = [State(_SLIDERS, "value"), State(_SLIDERS, "id"), State("setting", "value")]

    @app.callback(Output("download", "data"), Input("save", "n_clicks"), *held, prevent_initial_call=True)
    def save(_: int, values: _Positions, ids: _Ids, setting: str | None) -> object:
        try:
            results = run(values, ids, setting)
        except InputError:
            return no_update
        return {
            "content": (results._path / SUMMARY).read_text(encoding="utf-8"),
            "filename": SUMMARY,
            "type": "text/csv",
        }

    return app


def _slider(slider: Slider) -> Component:
    name = slider.name
    parameter = slider.parameter
    control = dcc.Slider(
        slider.low, slider.high, slider.step, value=parameter.point, marks=None, updatemode="drag", id={"slider": name}
    )
    about = html.Small(f" {name}, {parameter.unit}" if parameter.unit else f" {name}")
    return html.Div(
        [html.Label([parameter.meaning, about], title=parameter.source), control], className="slider", id=f"for-{name}"
    )


def _bars(results: StoredResults, usual: StoredResults) -> list[Component]:
    """Plain elements, which keep a study's words as text and follow a slider faster than a chart would.

    The scale is twice the usual values until a bar outgrows it. If it followed the bars, they would not seem to move.
    """
    labels = results.record["labels"]
    shown: list[Component] = []
    for name in results.record["headline"]:
        rows = list(results.summary[results.summary["outcome"] == name].itertuples())
        room = 2 * usual.summary.loc[usual.summary["outcome"] == name, "mean"]
        finite = [value for value in (0.0, *room, *(row.mean for row in rows)) if isfinite(value)]
        low = min(finite)
        span = max(finite) - low or 1.0
        shown.append(html.H2([in_words(name, labels), html.Small(f" {rows[0].unit}")]))
        for row in rows:
            value = row.mean if isfinite(row.mean) else 0.0
            style = {"marginLeft": f"{(min(value, 0) - low) / span:.1%}", "width": f"{abs(value) / span:.1%}"}
            fill = html.Div(className="fill", style={**style, "background": "#0072b2" if value >= 0 else "#d55e00"})
            text = html.B(
                f"{row.mean:,.1f}" if 1 <= abs(row.mean) < 1000 else readable(row.mean), id=f"{name}--{row.arm}"
            )
            shown.append(html.Div([html.Span(in_words(row.arm, labels)), html.Div(fill), text], className="bar"))
    return shown
